"""A table of two arguments, as a sum of products of tables of one."""

from fipscli.problem.problem import Problem


def with_maps(problem: Problem) -> Problem:
    return problem
