package agreement

// Party is the earlier name of [Position].
type Party = Position
