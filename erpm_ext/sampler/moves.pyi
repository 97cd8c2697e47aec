MOVES: dict[str, int]
CONDITIONS: dict[str, int]
