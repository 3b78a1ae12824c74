from .physics.solution import Solution


def part_around(solution: Solution, j: int) -> tuple[Solution, int]:
    return solution, j
