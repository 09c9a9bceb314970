// Package compact keeps small the records of which a router has one for each group.
package compact

// An Optional holds fields that most records never set, in the room of a pointer. Its zero value holds T's.
type Optional[T any] struct{ fields *T }

// Get returns a copy of the fields.
func (o Optional[T]) Get() (fields T) {
	if o.fields != nil {
		return *o.fields
	}
	return fields
}

// IfSet returns the fields, or nil if they have never been edited.
func (o Optional[T]) IfSet() *T { return o.fields }

// Edit returns the fields, which stay in their place from then on.
func (o *Optional[T]) Edit() *T {
	if o.fields == nil {
		o.fields = new(T)
	}
	return o.fields
}

// A Sharer gives one copy of a value to the records that ask for it in a row, as those of one message or
// one sweep do. Its zero value is ready.
type Sharer[T comparable] struct{ last *T }

// Share returns a copy of a value, which nobody may change.
func (s *Sharer[T]) Share(value T) *T {
	if s.last == nil || *s.last != value {
		s.last = new(value)
	}
	return s.last
}
