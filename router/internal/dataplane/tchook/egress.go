package tchook

import (
	"errors"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// The egress program serves the router's own programs, and needs the other on the same link. It takes
// a clsact qdisc where that one has, and else tcx. There it goes first: it changes nothing for others, whose
// policy for this link is not one for the other links.

const egressHandle = handle + 0x10

// SetEgress names it, before the first Use.
func (k *Keeper) SetEgress(program *ebpf.Program) (err error) {
	k.work.Lock()
	defer k.work.Unlock()
	k.egress = program
	k.egressID, err = idOf(program)
	return err
}

func (k *Keeper) isEgressOnTCX(index int) bool {
	return slices.Contains(queryChain(index, ebpf.AttachTCXEgress).ids, k.egressID)
}

func (k *Keeper) updateEgress(l *kept) {
	if !l.wantsEgress || k.egress == nil {
		return
	}
	keep, err := k.egressID, k.placeEgress(l)
	if l.EgressError = ""; err != nil {
		keep, l.egressOnTCX, l.EgressError = 0, false, err.Error()
	}
	_ = detachEgress(l.index, func(id int) bool { return id != keep }) // one that stays skips what ours has seen
}

func (k *Keeper) placeEgress(l *kept) error {
	if l.Hook == "" {
		return errors.New("the eBPF program is not attached")
	}
	tcx := queryChain(l.index, ebpf.AttachTCXEgress)
	if l.egressOnTCX = slices.Contains(tcx.ids, k.egressID); l.egressOnTCX {
		return nil
	}
	err := errors.New("tcx cannot be used, as before Linux 6.6, and its qdisc is of the kind ingress and not clsact")
	if l.Hook == onFilter {
		// A qdisc of the kind ingress takes every filter for one of that direction, and lists them so too.
		switch all, failure := listFilters(l.index, egress); {
		case failure != nil:
			return failure
		case all.egressProgram() == k.egressID:
			return nil
		case all.ours(0).program == 0:
			if err = netlink.FilterReplace(&netlink.BpfFilter{FilterAttrs: egressPlace(l.index), Fd: k.egress.FD(), Name: guestName, DirectAction: true}); err == nil {
				return nil
			}
		}
	}
	if !tcx.usable {
		return err
	}
	if err = record(k.egressID); err == nil {
		err = link.RawAttachProgram(link.RawAttachProgramOptions{Target: l.index, Program: k.egress, Attach: ebpf.AttachTCXEgress, Anchor: link.Head()})
	}
	l.egressOnTCX = err == nil
	return err
}

// hasOthersOnEgress is true in doubt. A qdisc of the kind ingress lists its filters for both directions.
func hasOthersOnEgress(index int) bool {
	_, others, err := queryChain(index, ebpf.AttachTCXEgress).split()
	all, failure := listFilters(index, egress)
	return err != nil || failure != nil || len(others) > 0 ||
		slices.ContainsFunc(all, func(f filter) bool { return !f.isOurs() && (f.priority != priority || f.handle != egressHandle) })
}

// egressProgram returns the ID of a router's, or zero.
func (all filters) egressProgram() int {
	for _, f := range all {
		if f.kind == "bpf" && f.chain == 0 && f.priority == priority && f.handle == egressHandle {
			return f.program
		}
	}
	return 0
}

func egressPlace(index int) netlink.FilterAttrs {
	return netlink.FilterAttrs{LinkIndex: index, Parent: egress, Priority: priority, Handle: egressHandle, Protocol: unix.ETH_P_ALL}
}

// egressPrograms returns the IDs of routers' on a link.
func egressPrograms(index int) ([]int, error) {
	ids, _, err := queryChain(index, ebpf.AttachTCXEgress).split()
	all, failure := listFilters(index, egress)
	if id := all.egressProgram(); id != 0 {
		ids = append(ids, id)
	}
	return ids, errors.Join(err, failure)
}

func detachEgress(index int, unwanted func(id int) bool) error {
	all, err := listFilters(index, egress)
	if id := all.egressProgram(); id != 0 && unwanted(id) {
		err = netlink.FilterDel(&netlink.BpfFilter{FilterAttrs: egressPlace(index), Fd: -1})
		if left, _ := listFilters(index, egress); left.egressProgram() == 0 {
			err = nil // it may have gone meanwhile
		}
	}
	return errors.Join(err, detachFromChain(index, ebpf.AttachTCXEgress, unwanted))
}
