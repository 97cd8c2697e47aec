HIDDEN_WEIGHT: int

class State:
    def __init__(self, network: object, cohesion: object) -> None: ...
