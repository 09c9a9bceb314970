package mcast

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/dense"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Dense tunes dense mode. Its zero value gives the defaults of RFC 3973.
type Dense struct {
	// PruneHoldTime is how long this router's Prunes hold, and so how often it may send one.
	PruneHoldTime time.Duration
	// SourceLifetime is how long a silent source's state lasts.
	SourceLifetime time.Duration
	// StateRefresh is the interval at which a first hop renews the Prunes of its sources. With
	// NoStateRefresh the router has no part in that, and pruned links are flooded again and again.
	StateRefresh   time.Duration
	NoStateRefresh bool
}

func (d Dense) settings() dense.Settings {
	s := dense.Settings{PruneHold: cmp.Or(d.PruneHoldTime, 210*time.Second), SourceLifetime: cmp.Or(d.SourceLifetime, 210*time.Second)}
	if !d.NoStateRefresh {
		s.Refresh = cmp.Or(d.StateRefresh, time.Minute)
	}
	return s
}

func (d Dense) check() error {
	s := d.settings()
	if min(s.PruneHold, s.SourceLifetime, cmp.Or(s.Refresh, time.Second)) < time.Second || s.PruneHold >= wire.Forever || s.Refresh > 255*time.Second {
		return errors.New("a timer of dense mode is out of range")
	}
	return nil
}

// announcedRefresh is zero unless Hellos are to have the option State Refresh Capable.
func (c Config) announcedRefresh() time.Duration {
	if !slices.ContainsFunc(c.Ranges, func(r Range) bool { return r.Mode == rpmap.Dense }) {
		return 0
	}
	return c.Dense.settings().Refresh
}

func (e *Engine) newDense() mode.Mode {
	return dense.New(&e.env, func() dense.Settings { return e.config.Dense.settings() })
}
