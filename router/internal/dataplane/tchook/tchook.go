// Package tchook keeps the router's eBPF programs on the ingress of links, behind the
// programs and filters of others, and tells who those are.
//
// A link with an ingress qdisc gets a tc filter. Any other gets a tcx attachment if
// it can, which leaves the qdisc's one place free. Both outlive the process, and all that
// is needed to find them is kept in the kernel, so a process can replace or remove what
// a crashed one left.
//
// There is one program for each family. They come and go together, and "the program" stands for both.
// It skips a packet that any program of ours has seen on the same link, so
// it takes up a new place before it gives up the old one. For the egress program, see egress.go.
package tchook

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// loopback is that link's index in every namespace.
const loopback = 1

// probing keeps the planes of several VRFs from removing each other's probes.
var probing sync.Mutex

// Probe fails if the program could not be attached as a filter. A router's program on the loopback is proof enough.
func Probe(program *ebpf.Program) error {
	if ids, err := Programs(loopback); err == nil && len(ids) > 0 {
		return nil
	}
	probing.Lock()
	defer probing.Unlock()
	if err := attachFilter(loopback, 0, program); err != nil {
		return err
	}
	return detachFilter(loopback, 0)
}

// Programs returns the IDs of the programs that routers have put on a link.
func Programs(index int) ([]int, error) {
	all, err := listFilters(index, ingress)
	if err != nil {
		return nil, err
	}
	ids, _, err := queryTCX(index).split()
	for _, f := range all {
		if f.isOurs() && !slices.Contains(ids, f.program) {
			ids = append(ids, f.program)
		}
	}
	onEgress, failure := egressPrograms(index)
	return append(ids, onEgress...), errors.Join(err, failure)
}

// Detach removes every router's program from a link, which may be gone.
func Detach(index int) error { return DetachIf(index, func(int) bool { return true }) }

// DetachIf removes those whose IDs it is told to.
func DetachIf(index int, unwanted func(id int) bool) error {
	left := detachEgress(index, unwanted) // first, or it would keep our qdisc in use
	all, err := listFilters(index, ingress)
	for number := maxPrograms - 1; number >= 0; number-- {
		if f := all.ours(number); f.program != 0 && unwanted(f.program) {
			err = errors.Join(err, detachFilter(index, number))
		}
	}
	return errors.Join(left, err, detachTCX(index, unwanted))
}

func explain(action, module string, err error) error {
	switch {
	case errors.Is(err, unix.ENOENT), errors.Is(err, unix.EOPNOTSUPP):
		return fmt.Errorf("%s needs the kernel module %s: %w", action, module, err)
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("%s needs CAP_NET_ADMIN: %w", action, err)
	}
	return fmt.Errorf("%s: %w", action, err)
}
