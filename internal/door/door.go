// Package door lets one of the project's packages reach something in another's public type, without that becoming
// part of the API. The type embeds a To under an unexported name, and so gains no exported field or method.
package door

// To leads to a T.
type To[T any] struct{ inside T }

// New returns a door to inside.
func New[T any](inside T) To[T] { return To[T]{inside} }

func (d *To[T]) open() T { return d.inside }

// A Holder embeds a To. So does an application's type that embeds one of the project's, and the methods which that
// overrides must not be passed by. Name the project's type itself, therefore, and never assert this interface.
type Holder[T any] interface{ open() T }

// Open returns what is behind the holder's door.
func Open[T any](holder Holder[T]) T { return holder.open() }
