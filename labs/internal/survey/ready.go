package survey

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/explain"
)

// Obstacle says what would stop a first packet from one host to another, going by the state of routers
// that are all Phloem. It returns "" if the tree stands. The survey's Source is the first host's address.
//
// It asks more than Predict, to which an election that is under way is no fault.
func (s *Survey) Obstacle(from, to string) string {
	if s.onlyStaticRoutes() {
		return ""
	}
	if t := s.Predict(from, to); !t.Arrives && t.Router != "" {
		return t.Router + ": " + t.Problem.Text
	} else if !t.Arrives {
		return t.Problem.Text
	}
	path, _ := s.route(s.walkUpstream(s.Attachment(from), netip.Addr{}), s.walkUpstream(s.Attachment(to), s.Source))
	for i, c := range path {
		if c.in != "" && !c.takes(s, i == 0) {
			return fmt.Sprintf("%s: It does not yet take the group's packets from %s.", c.Name, c.in)
		}
	}
	return ""
}

// onlyStaticRoutes reports whether there is no tree that a join could build.
func (s *Survey) onlyStaticRoutes() bool {
	for _, r := range s.Routers {
		if r.Static == nil {
			return false
		}
	}
	return true
}

// takes reports whether a packet that comes in would be let in.
func (c crossing) takes(s *Survey, firstHop bool) bool {
	switch mode := c.mode(); {
	case c.tunnel != "":
		return !firstHop || c.isElected(c.in)
	case mode.Floods || mode.Tunnel == explain.Register: // the first packet makes the entry that takes it
		return true
	}
	return slices.Contains(c.Entry(s.Source).Accept, c.in)
}
