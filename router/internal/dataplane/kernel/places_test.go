package kernel

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/mcast/fib"
)

// udpFrame has 48 bytes of IP, of which the last ones are zeros.
func udpFrame(group netip.Addr) []byte {
	g := group.AsSlice()
	if group.Is6() {
		return slices.Concat([]byte{0x33, 0x33}, g[12:], []byte{2, 0, 0, 0, 0, 9, 0x86, 0xdd, 0x60, 0, 0, 0, 0, 8, 17, 9},
			netip.MustParseAddr("2001:db8::1").AsSlice(), g, make([]byte, 8))
	}
	header := append([]byte{0x45, 0, 0, 48, 0, 0, 0, 0, 9, 17, 0, 0, 10, 0, 0, 1}, g...)
	binary.BigEndian.PutUint16(header[10:], ^onesum.Add(0, header))
	return slices.Concat([]byte{1, 0, 0x5e, g[1] & 0x7f, g[2], g[3], 2, 0, 0, 0, 0, 9, 8, 0}, header, make([]byte, 28))
}

func TestAGroupsCountersLieBesideItsFlow(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	f, err := Load()
	must(err)
	defer func() { must(f.Close()) }()
	const absentLink = 99
	must(errors.Join(f.SetIPv6(true), f.SetPort(Loopback, &[6]byte{2, 1}, 1500, false), f.SetPort(absentLink, &[6]byte{2, 2}, 1500, false), f.Lease().Renew(time.Hour)))
	must(f.Apply(fib.Changes{Trees: []fib.TreeChange{{ID: 1, Tree: &fib.Tree{OneWay: true, Upstream: Loopback}}}}))
	entry := &fib.Entry{Tree: 1, Out: []int{absentLink}}
	keyOf := func(group netip.Addr) fib.Key { return fib.Key{Group: netip.PrefixFrom(group, group.BitLen())} }

	for _, first := range []string{"239.201.7.0", "ff3e:30:2001:db8::8765:0"} {
		group, many := netip.MustParseAddr(first), fib.Changes{}
		for ; len(many.Entries) <= crowded; group = group.Next() {
			many.Entries = append(many.Entries, fib.EntryChange{Key: keyOf(group), Entry: entry})
		}
		must(f.Apply(many))
		fam := f.familyOf(group)
		fam.enlarging.Wait()
		// The second time, the place holds the counts of the first.
		for _, packets := range []uint64{3, 2} {
			must(f.Apply(fib.Changes{Entries: []fib.EntryChange{{Key: keyOf(group), Entry: entry}}}))
			for range packets {
				_, err := fam.program.Run(&ebpf.RunOptions{Data: udpFrame(group)})
				must(err)
			}
			usage, err := f.Usage(keyOf(group))
			must(err)
			place, err := fam.places.array.LookupBytes(firstPlace(group))
			must(err)
			flow := place[binary.Size(bpfUsage{}):]
			if usage.Packets != packets || usage.Bytes != 48*packets || binary.NativeEndian.Uint64(place) != packets || len(bytes.Trim(flow, "\x00")) == 0 {
				t.Errorf("after %d packets %s has %+v, and its place holds %x", packets, group, usage, place)
			}
			must(f.Apply(fib.Changes{Entries: []fib.EntryChange{{Key: keyOf(group)}}}))
		}
	}
}
