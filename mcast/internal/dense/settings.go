package dense

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Settings are mcast.Dense.
type Settings struct {
	// PruneHoldTime is also t_limit.
	PruneHoldTime, SourceLifetime time.Duration
	// StateRefresh is zero, once complete, on a router that is not capable of it.
	StateRefresh   time.Duration
	NoStateRefresh bool
}

// Complete fills in the defaults of section 4.8, and checks the result.
func (s *Settings) Complete() error {
	s.PruneHoldTime, s.SourceLifetime = cmp.Or(s.PruneHoldTime, 210*time.Second), cmp.Or(s.SourceLifetime, 210*time.Second)
	if s.StateRefresh = cmp.Or(s.StateRefresh, time.Minute); s.NoStateRefresh {
		s.StateRefresh = 0
	}
	if min(s.PruneHoldTime, s.SourceLifetime, cmp.Or(s.StateRefresh, time.Second)) < time.Second || s.PruneHoldTime >= wire.Forever || s.StateRefresh > 255*time.Second {
		return errors.New("a timer of dense mode is out of range")
	}
	return nil
}

func (m *dense) settings() *Settings { return protocol.Find[*Settings](m.env.Settings) }

// AddToHello announces the option State Refresh Capable while any range is dense.
func (m *dense) AddToHello(s *neighbor.Settings) {
	if slices.ContainsFunc(m.env.Static, func(r rpmap.Mapping) bool { return r.Mode == rpmap.Dense }) {
		s.StateRefresh = m.settings().StateRefresh
	}
}
