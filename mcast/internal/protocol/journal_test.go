package protocol

import (
	"math/rand/v2"
	"net/netip"
	"reflect"
	"testing"

	"github.com/phloem-router/phloem/mcast/fib"
)

func TestAJournalGivesTheLastWordOnEachKeyOnce(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var j Journal
	installed, table := map[fib.Key]*fib.Entry{}, map[fib.Key]fib.Entry{}
	for flush := range 500 {
		wanted, group := map[fib.Key]fib.Entry{}, 0
		for range random.IntN(40) {
			if group += random.IntN(3); random.IntN(30) == 0 { // mostly rising
				group = random.IntN(20)
			}
			key := Key(netip.Addr{}, netip.AddrFrom4([4]byte{239, 0, 0, byte(group)}))
			kept := installed[key]
			wanted[key] = fib.Entry{Tree: fib.TreeID(random.IntN(300)), Out: []int{random.IntN(9)}, Notify: fib.Match(random.IntN(2))}
			j.KeepEntry(key, &kept, wanted[key])
			installed[key] = kept
		}
		seen := map[fib.Key]bool{}
		for _, c := range j.Drain().Entries {
			if table[c.Key] = *c.Entry; seen[c.Key] {
				t.Fatalf("flush %d has %v twice", flush, c.Key)
			}
			seen[c.Key] = true
		}
		for key, entry := range wanted {
			if !reflect.DeepEqual(table[key], entry) {
				t.Fatalf("after flush %d, %v has %v, want %v", flush, key, table[key], entry)
			}
		}
	}
}
