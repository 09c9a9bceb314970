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
	conn  *conn
	table uint32
	// installed holds the hops of each, or nil where they are in doubt.
	installed map[netip.Prefix][]table.Hop
	// touched holds, during a dump, the prefixes of which it may be out of date.
	touched map[netip.Prefix]bool

	// doubted holds the hops that an IPv6 route in doubt may have.
	doubted map[netip.Prefix][]table.Hop
	// merged holds the IPv6 prefixes whose route seems to have another's hops beside ours.
	merged map[netip.Prefix]bool
	// removals6 counts the IPv6 routes that anyone has removed.
	removals6 int
}

// doubt notes that a prefix may have any of its known hops, or of some more.
func (in *installer) doubt(prefix netip.Prefix, more []table.Hop) {
	if prefix.Addr().Is6() {
		in.doubted[prefix] = table.SortHops(slices.Concat(in.possible(prefix), more))
	}
	in.installed[prefix] = nil
}

func (in *installer) possible(prefix netip.Prefix) []table.Hop {
	return slices.Concat(in.installed[prefix], in.doubted[prefix])
}

func (in *installer) touch(prefix netip.Prefix) {
	if in.touched != nil {
		in.touched[prefix] = true
	}
}

// adopt takes a dump's word for what is installed.
func (in *installer) adopt(d *dump) (failure error) {
	old := *in
	in.installed, in.doubted, in.merged = d.own, map[netip.Prefix][]table.Hop{}, map[netip.Prefix]bool{}
	for prefix := range in.touched {
		in.doubt(prefix, old.possible(prefix))
	}
	for prefix := range old.installed {
		if d.gaps && prefix.Addr().Is6() && d.own[prefix] == nil {
			in.doubt(prefix, old.possible(prefix))
		}
	}
	for _, r := range d.merged {
		in.doubt(r.prefix, r.hops)
		in.merged[r.prefix] = true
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
	case e.Prefix.Addr().Is6():
		return in.setHops(e)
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

// setHops is set for IPv6, where each hop is a route of its own that Linux joins to the
// others of its priority. To remove them together would take another's too.
func (in *installer) setHops(e table.Entry) (failure error) {
	old, certain := in.possible(e.Prefix), in.installed[e.Prefix]
	for _, h := range e.Hops {
		if !slices.Contains(certain, h) {
			_, err := in.add(table.Entry{Prefix: e.Prefix, Hops: []table.Hop{h}})
			failure = cmp.Or(failure, err)
		}
	}
	for _, h := range old {
		if slices.Contains(e.Hops, h) {
			continue
		}
		in.touch(e.Prefix)
		switch err := in.conn.do(unix.RTM_DELROUTE, 0, append(ownRoute(in.table, e.Prefix, unix.RT_SCOPE_NOWHERE), hopList(e.Prefix, []table.Hop{h}, 0))...); {
		case err == nil:
			in.removals6++
		case errors.Is(err, unix.ESRCH):
			in.merged[e.Prefix] = true
		default:
			failure = cmp.Or(failure, fmt.Errorf("remove the route %s: %w", e.Prefix, err))
		}
	}
	if failure != nil {
		in.doubt(e.Prefix, e.Hops)
		return failure
	}
	delete(in.doubted, e.Prefix)
	if in.installed[e.Prefix] = e.Hops; len(e.Hops) == 0 {
		delete(in.installed, e.Prefix)
	}
	return nil
}

// add appends a route, and reports false if the same one was there already.
func (in *installer) add(e table.Entry) (bool, error) {
	in.touch(e.Prefix)
	request := func(hopFlags uint8) error {
		parts := append(ownRoute(in.table, e.Prefix, unix.RT_SCOPE_UNIVERSE), hopList(e.Prefix, e.Hops, hopFlags))
		return in.conn.do(unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_APPEND, parts...)
	}
	err := request(0)
	if errors.Is(err, unix.ENETUNREACH) || errors.Is(err, unix.EHOSTUNREACH) {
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
	if prefix.Addr().Is6() {
		return in.setHops(table.Entry{Prefix: prefix})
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
	err := in.conn.do(unix.RTM_DELROUTE, 0, ownRoute(in.table, prefix, unix.RT_SCOPE_NOWHERE)...)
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
