package kernel

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/rib/internal/table"
)

// An installer keeps at most one route of ours in the kernel for each prefix.
type installer struct {
	conn *conn
	// installed holds the hops of each, or nil where they are in doubt.
	installed map[netip.Prefix][]table.Hop
	// touched holds, during a dump, the prefixes of which it may be out of date.
	touched map[netip.Prefix]bool
}

func (in *installer) touch(prefix netip.Prefix) {
	if in.touched != nil {
		in.touched[prefix] = true
	}
}

// adopt takes a dump's word for what is installed.
func (in *installer) adopt(d *dump) (failure error) {
	in.installed = d.own
	for prefix := range in.touched {
		in.installed[prefix] = nil
	}
	for _, prefix := range d.twice { // A predecessor died half-way through a replacement.
		if !in.touched[prefix] {
			failure = errors.Join(failure, in.removeOldest(prefix))
		}
	}
	return failure
}

// set makes the kernel agree with an entry.
func (in *installer) set(e table.Entry) error {
	old, present := in.installed[e.Prefix]
	switch {
	case len(e.Hops) == 0 && !present, len(e.Hops) > 0 && slices.Equal(old, e.Hops):
		return nil
	case len(e.Hops) == 0:
		return in.remove(e.Prefix)
	}
	// NLM_F_REPLACE would take whichever route has our priority, even if it is
	// not ours. So the new one goes in behind, and the old one is removed.
	added, err := in.add(e)
	if err != nil {
		return errors.Join(err, in.remove(e.Prefix))
	}
	in.installed[e.Prefix] = e.Hops
	if !present || !added {
		return nil
	}
	if err := in.removeOldest(e.Prefix); err != nil {
		return err
	}
	// If the old route had vanished with its link, that removed the new one.
	if _, err = in.add(e); err != nil {
		in.installed[e.Prefix] = nil
	}
	return err
}

// add appends a route, and reports false if the same one was there already.
func (in *installer) add(e table.Entry) (bool, error) {
	in.touch(e.Prefix)
	request := func(hopFlags uint8) error {
		parts := append(ownRoute(e.Prefix, unix.RT_SCOPE_UNIVERSE), hopList(e.Hops, hopFlags))
		return in.conn.do(unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_APPEND, parts...)
	}
	err := request(0)
	if errors.Is(err, unix.ENETUNREACH) {
		// The gateway is known from an onlink route, or its network has no route.
		err = request(unix.RTNH_F_ONLINK)
	}
	if err != nil && !errors.Is(err, unix.EEXIST) {
		return false, fmt.Errorf("install the route %s: %w", e.Prefix, err)
	}
	return err == nil, nil
}

func (in *installer) remove(prefix netip.Prefix) error {
	if _, present := in.installed[prefix]; !present {
		return nil
	}
	if err := in.removeOldest(prefix); err != nil {
		return err
	}
	delete(in.installed, prefix)
	return nil
}

// removeOldest removes the first route to a prefix that bears our marks.
func (in *installer) removeOldest(prefix netip.Prefix) error {
	in.touch(prefix)
	err := in.conn.do(unix.RTM_DELROUTE, 0, ownRoute(prefix, unix.RT_SCOPE_NOWHERE)...)
	if err != nil && !errors.Is(err, unix.ESRCH) {
		return fmt.Errorf("remove the route %s: %w", prefix, err)
	}
	return nil
}

// removeAll removes what it can and returns the first failure.
func (in *installer) removeAll() (first error) {
	for prefix := range in.installed {
		first = cmp.Or(first, in.remove(prefix))
	}
	return first
}
