package urd

import (
	"errors"
	"fmt"
	"slices"
	"sync"
)

// A diversion is what one service needs of the kernel.
type diversion struct {
	matches   []match
	handovers []handover
}

type diversionsKey struct{}

// diversions are those of all VRFs, which share the kernel's rules and one table of nftables.
type diversions struct {
	mu     sync.Mutex
	wanted map[*service]diversion
	// routed says that the kernel may hold rules of ours.
	routed    bool
	handovers []handover
}

// set keeps the table of handovers within the lifetime of the rules, by which removeLeftovers finds it.
func (d *diversions) set(s *service, own diversion) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.wanted[s] = own; len(own.matches) == 0 {
		delete(d.wanted, s)
	}
	var all diversion
	for _, each := range d.wanted {
		all.matches, all.handovers = append(all.matches, each.matches...), append(all.handovers, each.handovers...)
	}
	slices.SortStableFunc(all.handovers, func(a, b handover) int { return a.index - b.index })
	if len(all.matches) > 0 {
		d.routed = true
		if err := setRules(all.matches); err != nil {
			return err
		}
	}
	err := d.syncHandovers(all.handovers)
	if d.routed && (len(all.matches) == 0 || err != nil) { // connections are better routed than reset
		failure := setRules(nil)
		d.routed, err = failure != nil, errors.Join(err, failure)
	}
	return err
}

// syncHandovers leaves nftables alone unless it is or was needed.
func (d *diversions) syncHandovers(wanted []handover) error {
	if slices.Equal(wanted, d.handovers) && (len(wanted) == 0 || countHandovers() == len(wanted)) {
		return nil
	}
	if err := setHandovers(wanted); err != nil {
		return fmt.Errorf("the router may not bind the port, nor can nftables hand it over (%w); grant CAP_NET_BIND_SERVICE", err)
	}
	d.handovers = wanted
	return nil
}
