package mcast

import (
	"maps"
	"slices"

	"github.com/phloem-router/phloem/mcast/internal/bidir"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/sparse"
)

// registry is the one place that knows every mode.
func registry() map[string]func(*Engine) mode.Mode {
	plain := func(build func(*mode.Env) mode.Mode) func(*Engine) mode.Mode {
		return func(e *Engine) mode.Mode { return build(&e.env) }
	}
	return map[string]func(*Engine) mode.Mode{
		rpmap.Bidir:    plain(bidir.New),
		rpmap.BidirUMP: plain(bidir.NewUMP),
		rpmap.Sparse:   plain(sparse.New),
		rpmap.SSM:      plain(sparse.NewSSM),
		rpmap.Dense:    (*Engine).newDense,
		rpmap.CBT:      (*Engine).newCBT,
		rpmap.Nimpim:   (*Engine).newNimpim,
	}
}

// Modes lists the values that Range.Mode may take.
func Modes() []string { return slices.Sorted(maps.Keys(registry())) }
