package mcast

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// These checks keep a caller's mistake from wedging the engine. The messages
// for people who edit a configuration come from its parser.

// minMTU carries a Hello, and a Join/Prune message with one entry.
const minMTU = 68

func (r Range) check() error {
	switch {
	case !r.Groups.IsValid() || !r.Groups.Addr().Is4() || !r.Groups.Masked().Addr().IsMulticast():
		return errors.New("not within 224.0.0.0/4")
	case !slices.Contains(Modes(), r.Mode):
		return fmt.Errorf("%q is not a mode", r.Mode)
	case !r.RP.Is4() || r.RP.IsMulticast() || r.RP.IsUnspecified():
		return errors.New("the RP must be an IPv4 unicast address")
	}
	return nil
}

func (i Interface) check() error {
	s := i.Settings
	switch {
	case i.Index <= 0:
		return errors.New("the index must be positive")
	case len(i.Addresses) == 0 && !i.Loopback:
		return errors.New("it has no address")
	case i.MTU < minMTU:
		return fmt.Errorf("the MTU must be at least %d", minMTU)
	case min(s.HelloInterval, s.JoinPruneInterval, s.QueryInterval) < time.Second,
		min(s.QueryResponseInterval, s.LastMemberQueryInterval) <= 0,
		min(s.PropagationDelay, s.OverrideInterval) < 0,
		s.Robustness < 1, s.IGMPVersion < 1, s.IGMPVersion > 3:
		return errors.New("its settings are out of range; start from DefaultSettings")
	}
	for _, p := range i.Addresses {
		if !p.IsValid() || !p.Addr().Is4() {
			return fmt.Errorf("%s is not an IPv4 address", p)
		}
	}
	return nil
}
