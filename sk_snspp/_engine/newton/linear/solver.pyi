class Experience:
    largest_order: int
    room: int
    def __init__(self, budget: float, room: int = ...) -> None: ...
