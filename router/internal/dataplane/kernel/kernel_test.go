package kernel

import (
	"crypto/sha256"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"github.com/cilium/ebpf"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/mcast/fib"
)

func TestObjectsAreBuiltFromTheSource(t *testing.T) {
	sources, _ := filepath.Glob("bpf/*")
	hash := sha256.New()
	for _, name := range sources {
		text, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		hash.Write(text)
	}
	want := fmt.Sprintf("%x\x00", hash.Sum(nil))
	for _, name := range []string{"bpf_bpfel.o", "bpf_bpfeb.o", "bpf6_bpfel.o", "bpf6_bpfeb.o"} {
		spec, err := ebpf.LoadCollectionSpec(name)
		if err != nil {
			t.Fatal(err)
		}
		if string(spec.Variables["source_hash"].Value) != want {
			t.Errorf("%s is stale: run \"go generate ./router/internal/dataplane/kernel\"", name)
		}
	}
}

func size(t *testing.T, m *ebpf.Map) int {
	t.Helper()
	var key, value []byte
	n, entries := 0, m.Iterate()
	for entries.Next(&key, &value) {
		n++
	}
	if err := entries.Err(); err != nil {
		t.Fatal(err)
	}
	return n
}

func TestSetsAreSharedAndFreed(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	f, err := Load()
	if err != nil {
		t.Fatal(err)
	}
	set := func(group string, entry *fib.Entry) fib.EntryChange {
		return fib.EntryChange{Key: fib.Key{Group: netip.MustParsePrefix(group)}, Entry: entry}
	}
	narrow, wide := &fib.Entry{Tree: 1, Out: []int{2}}, &fib.Entry{Tree: 1, Out: []int{2, 3}}
	for i, step := range []struct {
		tree  *fib.Tree
		a, b  *fib.Entry
		sizes [3]int
	}{
		{&fib.Tree{}, narrow, narrow, [3]int{1, 2, 1}},
		{&fib.Tree{Upstream: 2, Forwarder: []int{3}}, narrow, wide, [3]int{1, 2, 2}},
		{&fib.Tree{}, wide, narrow, [3]int{1, 2, 2}},
		{&fib.Tree{}, wide, nil, [3]int{1, 1, 1}},
		{nil, nil, nil, [3]int{}},
	} {
		var networks []netip.Prefix
		var addresses []netip.Addr
		if step.b != nil {
			addresses = []netip.Addr{netip.AddrFrom4([4]byte{10, byte(i), 0, 1})}
			networks = []netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0), netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i)}), 16)}
		}
		err := f.Apply(fib.Changes{
			Networks: []fib.NetworkChange{{Interface: 2, Networks: networks, Addresses: addresses}},
			Trees:    []fib.TreeChange{{ID: 1, Tree: step.tree}},
			Entries:  []fib.EntryChange{set("239.0.0.1/32", step.a), set("239.0.0.0/8", step.b)},
		})
		if err != nil {
			t.Fatal(err)
		}
		if got := [3]int{size(t, f.maps["trees"]), size(t, f.maps["entries"]), size(t, f.maps["outputs"])}; got != step.sizes {
			t.Errorf("step %d left %v trees, entries and sets, want %v", i, got, step.sizes)
		}
		got := [3]int{size(t, f.maps["networks"]), size(t, f.maps["subnets"]), size(t, f.maps["addresses"])}
		if want := [3]int{len(networks), len(networks), len(addresses)}; got != want {
			t.Errorf("step %d left %v networks, subnets and addresses, want %v", i, got, want)
		}
	}
	if left := len(f.links) + len(f.subnets) + len(f.trees) + f.families[ipv4].entries.len() + len(f.sets) + len(f.setIDs) + len(f.mentions); left != 0 {
		t.Errorf("%d records left in the process", left)
	}
	if err := f.Close(); err != nil {
		t.Error(err)
	}
}
