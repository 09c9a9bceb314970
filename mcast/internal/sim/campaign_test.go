package sim_test

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

var (
	seeds     = flag.Uint64("seeds", 100, "how many random networks of each kind to simulate")
	ipv6Seeds = flag.Uint64("ipv6-seeds", 20, "how many of each kind to simulate in IPv6")
	firstSeed = flag.Uint64("first-seed", 1, "the seed of the first")
	traceFrom = flag.Duration("trace-from", 0, "print all packets from this virtual time on")
)

func TestMain(m *testing.M) {
	debug.SetGCPercent(400) // little lives long, so the heap stays small
	os.Exit(m.Run())
}

// campaign puts a network through two changes and a storm, and returns the first failure.
func (w *world) campaign() (err error) {
	defer recoverInto(&err)
	w.boot()
	w.Run(promptly)
	for _, from := range [][]fault{changes, changes, storms} {
		if err := w.round(from); err != nil {
			return fmt.Errorf("at %v:\n%w", w.Now(), err)
		}
	}
	return nil
}

// round builds trees, disturbs them, and takes them down again.
func (w *world) round(faults []fault) error {
	w.note("hosts join")
	w.traffic.churn()
	w.Run(promptly)
	w.traffic.start()
	if err := w.traffic.judge(promptly); err != nil {
		return err
	}
	w.pause(joinPeriod)
	f := pick(w, faults)
	if f.name == "repair" && !w.isDamaged() {
		f = named("partition")
	}
	if err := w.suffer(f); err != nil {
		return err
	}
	if w.isDamaged() && w.dice.IntN(2) == 0 {
		if err := w.suffer(named("repair")); err != nil {
			return err
		}
	}
	w.note("hosts leave")
	return w.drain(w.traffic.end())
}

// drain requires all state to go within a bound, and looks at a few times in it.
func (w *world) drain(bound time.Duration) (err error) {
	const looks = 8
	for range looks {
		w.Run(bound / looks)
		if err = w.CheckEmpty(); err == nil {
			break
		}
	}
	return err
}

func (w *world) suffer(f fault) error {
	w.inflict(f)
	return w.traffic.judge(w.traffic.recovery(f))
}

func (w *world) trace() {
	listen := w.Listen
	w.Listen = func(s sim.Sent) {
		if listen(s); s.At >= *traceFrom {
			fmt.Println(s)
		}
	}
	w.Tap = func(f sim.Frame) {
		if w.Now() >= *traceFrom && f.From != nil {
			source, _ := fib.Addresses(f.Packet)
			fmt.Printf("%v %s data of %s from %s, TTL %d%s\n", w.Now().Round(time.Millisecond), f.Link.Name,
				source, f.From.Router.Name, *ipheader.TTL(f.Packet), map[bool]string{true: ", again"}[f.Loops()])
		}
	}
}

// eachSeed shares seeds out among the cores. A subtest for each would leave the
// garbage collector thousands of waiting goroutines to scan.
func eachSeed(count uint64, run func(seed uint64)) {
	var taken atomic.Uint64
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := taken.Add(1); i <= count; i = taken.Add(1) {
				run(*firstSeed + i - 1)
			}
		})
	}
	workers.Wait()
}

func TestCampaign(t *testing.T) {
	for _, k := range kinds {
		t.Run(k.name, func(t *testing.T) {
			eachSeed(*seeds, func(seed uint64) { k.run(t, seed) })
		})
	}
	for _, k := range ipv6Kinds {
		t.Run(k.name, func(t *testing.T) {
			eachSeed(*ipv6Seeds, func(seed uint64) { k.run(t, seed) })
		})
	}
}

// These seeds lie beyond the usual run, and have failed. Most make rare arrangements of Asserts.
func TestRareNetworks(t *testing.T) {
	rare := map[string][]uint64{
		"ump":    {1548, 3918},
		"sparse": {204, 270, 319, 444, 474, 734, 752, 2117, 2169, 2372, 2582, 2893, 3766, 4939},
		"mixed": {933, 1293, 1377, 1452, 1569, 1635, 1878, 2042, 2109, 2631, 2694, 2697, 2931, 3626, 3732, 3891, 3901,
			4299, 5811, 7563, 8703, 9918, 10044, 12801, 13629, 16008},
		"mixed6": {1292},
	}
	for _, k := range slices.Concat(kinds, ipv6Kinds) {
		for _, seed := range rare[k.name] {
			k.run(t, seed)
		}
	}
}

func (k kind) run(t *testing.T, seed uint64) {
	w := k.build(seed)
	if *traceFrom > 0 {
		w.trace()
	}
	if err := w.campaign(); err != nil {
		t.Errorf("%s seed %d, %v\n%s\n%s", k.name, seed, err, strings.Join(w.history, "\n"), w.Describe())
	}
}

func TestASeedDecidesEveryPacket(t *testing.T) {
	fingerprint := func(k kind, seed uint64) []byte {
		w, hash := k.build(seed), sha256.New()
		w.Listen = func(s sim.Sent) { fmt.Fprintln(hash, s.At, s.Packet) }
		fmt.Fprintln(hash, w.campaign())
		return hash.Sum(nil)
	}
	for _, k := range kinds {
		for seed := range uint64(4) {
			if !slices.Equal(fingerprint(k, seed), fingerprint(k, seed)) {
				t.Errorf("%s: two runs of seed %d differ", k.name, seed)
			}
		}
		if slices.Equal(fingerprint(k, 1), fingerprint(k, 2)) {
			t.Errorf("%s: seeds 1 and 2 give the same run", k.name)
		}
	}
}
