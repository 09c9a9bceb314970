// Package tchook puts the router's eBPF program on a link's tc ingress hook and
// takes it off, leaving other people's filters alone.
//
// All that it needs to know is kept in the filter itself, so a process can
// replace or remove what a crashed one left.
package tchook

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	// priority comes after filters with a small explicit one, which can
	// therefore police what is forwarded, and before those that tc numbers.
	priority = 20552
	handle   = 0x5048

	// The filter's name records whether the qdisc was made for it.
	guestName = "phloem"
	ownerName = "phloem+clsact"
)

// Attach installs a program, or atomically replaces the one installed before.
// If the link is gone, the error matches unix.ENODEV.
func Attach(index, program int) error {
	name := guestName
	err := netlink.QdiscAdd(qdisc(index))
	made := err == nil
	switch {
	case made:
		name = ownerName
	case errors.Is(err, unix.EEXIST):
		old, _, err := ingressFilters(index)
		if err != nil {
			return err
		}
		if old != nil {
			name = old.Name
		}
	default:
		return explain("adding a clsact qdisc", "sch_ingress", err)
	}
	err = netlink.FilterReplace(&netlink.BpfFilter{FilterAttrs: place(index), Fd: program, Name: name, DirectAction: true})
	if err == nil {
		return nil
	}
	err = explain(fmt.Sprintf("adding a tc filter at priority %d", priority), "cls_bpf", err)
	if made {
		err = errors.Join(err, netlink.QdiscDel(qdisc(index)))
	}
	return err
}

// Detach removes the program, if there is one, and the qdisc if it was made for
// the program and nobody else has come to use it. The link may be gone.
func Detach(index int) error {
	ours, others, err := ingressFilters(index)
	if err != nil || ours == nil {
		return err
	}
	egress, err := filters(index, netlink.HANDLE_MIN_EGRESS)
	if err != nil {
		return err
	}
	if ours.Name == ownerName && others+len(egress) == 0 {
		err = netlink.QdiscDel(qdisc(index))
	} else {
		err = netlink.FilterDel(&netlink.BpfFilter{FilterAttrs: place(index), Fd: -1})
	}
	if err != nil && !errors.Is(err, unix.ENODEV) {
		return fmt.Errorf("removing the tc filter: %w", err)
	}
	return nil
}

// Program returns the ID of the program on a link, or zero if there is none.
func Program(index int) (int, error) {
	ours, _, err := ingressFilters(index)
	if ours == nil {
		return 0, err
	}
	return ours.Id, nil
}

// ingressFilters returns our filter, or nil, and the number of others.
func ingressFilters(index int) (ours *netlink.BpfFilter, others int, err error) {
	all, err := filters(index, netlink.HANDLE_MIN_INGRESS)
	for _, filter := range all {
		if f, ok := filter.(*netlink.BpfFilter); ok && f.Priority == priority && f.Handle == handle {
			ours = f
		} else {
			others++
		}
	}
	return ours, others, err
}

// filters lists a hook's filters. An absent link or qdisc has none.
func filters(index int, parent uint32) ([]netlink.Filter, error) {
	list, err := netlink.FilterList(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: index}}, parent)
	if err != nil {
		return nil, fmt.Errorf("listing tc filters: %w", err)
	}
	return list, nil
}

func qdisc(index int) netlink.Qdisc {
	return &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: index,
		Handle:    netlink.MakeHandle(0xffff, 0),
		Parent:    netlink.HANDLE_CLSACT,
	}}
}

// place asks for every protocol, because tc does not count a frame with a
// priority tag as IP.
func place(index int) netlink.FilterAttrs {
	return netlink.FilterAttrs{
		LinkIndex: index,
		Parent:    netlink.HANDLE_MIN_INGRESS,
		Priority:  priority,
		Handle:    handle,
		Protocol:  unix.ETH_P_ALL,
	}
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
