package wire

// ServiceCode names the application on a connection (RFC 4340 §8.1.2).
type ServiceCode uint32

// InvalidService is the one value that a server must always refuse.
const InvalidService ServiceCode = 1<<32 - 1
