package links

import (
	"slices"
	"testing"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

func state(index int, up bool, carrierLosses uint32) report {
	return report{Link: Link{Index: index, Up: up}, carrierLosses: carrierLosses}
}

func TestRecoveryFromLostEvents(t *testing.T) {
	table := newTable()
	for index := 1; index <= 5; index++ {
		table.apply(state(index, true, 0))
	}
	gone := report{Link: Link{Index: 5}, gone: true}
	table.replace(
		[]report{state(1, true, 0), state(2, true, 1), state(4, true, 0), state(5, true, 0), state(6, true, 0)},
		[]report{state(4, false, 1), gone, state(6, false, 0), state(6, true, 0)},
	)
	want := []Link{
		{Index: 1, Up: true},
		{Index: 2, Up: true, Flaps: 1}, // only its counter tells
		{Index: 4, Flaps: 1},           // went down after the dump
		{Index: 6, Up: true},           // came up before the dump, and never fell
	}
	if got := table.snapshot(); !slices.EqualFunc(got, want, Link.equal) {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
}

func TestWhatALinkMessageMeans(t *testing.T) {
	const all = unix.IFF_UP | unix.IFF_LOWER_UP | unix.IFF_RUNNING
	for _, c := range []struct {
		name             string
		family           int
		flags            uint32
		attribute        int
		ok, up, settling bool
	}{
		{"running", unix.AF_UNSPEC, all, unix.IFLA_MTU, true, true, false},
		{"carrier just gained", unix.AF_UNSPEC, all &^ unix.IFF_RUNNING, unix.IFLA_MTU, true, false, true},
		{"carrier just lost", unix.AF_UNSPEC, all &^ unix.IFF_LOWER_UP, unix.IFLA_MTU, true, false, false},
		{"bridge port", unix.AF_BRIDGE, all, unix.IFLA_MTU, false, false, false},
		{"wireless event", unix.AF_UNSPEC, 0, unix.IFLA_WIRELESS, false, false, false},
	} {
		info := nl.NewIfInfomsg(c.family)
		info.Flags = c.flags
		r, ok := parseLink(slices.Concat(info.Serialize(), nl.NewRtAttr(c.attribute, nl.Uint32Attr(1500)).Serialize()))
		if ok != c.ok || r.Up != c.up || r.settling != c.settling {
			t.Errorf("%s: got %+v, %v", c.name, r, ok)
		}
	}
}
