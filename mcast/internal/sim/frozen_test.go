package sim_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"hash"
	"net/netip"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv/frozen"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

var prose = regexp.MustCompile(`"(text|mend|reason)":"([^"\\]|\\.)*"`)

// A recorder digests all that the engines put out, and at each judgement what they report and what the hosts receive.
type recorder struct {
	traffic
	world                        *world
	outputs, reports, deliveries hash.Hash
}

func record(w *world) *recorder {
	r := &recorder{w.traffic, w, sha256.New(), sha256.New(), sha256.New()}
	w.traffic, w.Counts = r, true
	w.Tamper = func(router *sim.Router, out *mcast.Output) {
		for _, p := range out.Packets {
			r.outputs.Write(binary.BigEndian.AppendUint64([]byte{byte(p.Interface), byte(p.Protocol), byte(p.TTL), p.TOS}, uint64(w.Now())))
			r.outputs.Write(slices.Concat(p.Source.AsSlice(), p.Destination.AsSlice(), p.Payload))
		}
		for _, d := range out.Data {
			fmt.Fprintln(r.outputs, w.Now(), router.Name, d.Out, string(d.Packet))
		}
		if c := out.FIB; len(c.Entries)+len(c.Trees)+len(c.Networks)+len(c.Passes) > 0 {
			fmt.Fprintln(r.outputs, w.Now(), router.Name, string(encode(c)))
		}
	}
	return r
}

func encode(v any) []byte {
	text, err := json.Marshal(v)
	if err != nil {
		panic(err)
	}
	return text
}

func sortByJSON[T any](rows []T) {
	slices.SortFunc(rows, func(a, b T) int {
		return bytes.Compare(prose.ReplaceAll(encode(a), nil), prose.ReplaceAll(encode(b), nil))
	})
}

func (r *recorder) judge(bound time.Duration) error {
	err, w := r.traffic.judge(bound), r.world
	var groups []netip.Addr
	if p, ok := r.traffic.(*probes); ok {
		groups = p.groups
		for _, h := range w.Hosts {
			r.note(groups[0], h, []sim.Copies{h.Send(groups[0])})
		}
	} else if w.streams != nil {
		groups = w.streams.groups
		for _, s := range w.streams.sample(3*time.Second, time.Second) {
			r.note(s.Group, s.Sender, s.Packets)
		}
		w.streams.start()
	}
	for _, router := range w.Routers {
		if router.Running() {
			r.inspect(router, groups)
		}
	}
	return err
}

func (r *recorder) note(group netip.Addr, sender *sim.Host, packets []sim.Copies) {
	for _, h := range r.world.Hosts {
		for _, copies := range packets {
			if h.Wants(group, sender) {
				fmt.Fprintln(r.deliveries, group, sender.Name, h.Name, copies[h.Link])
			}
		}
	}
}

func (r *recorder) inspect(router *sim.Router, groups []netip.Addr) {
	for _, topic := range []status.Topic{
		"interfaces", "neighbors", "df", "asserts", "rp", "bsr", "members", "routes", "rpf", "counters", "limits", "boundaries", "cbt", "nimpim", "urd",
	} {
		r.reports.Write(prose.ReplaceAll(encode(router.Report(topic)), nil))
	}
	for _, group := range groups {
		for _, source := range []netip.Addr{{}, r.world.Hosts[0].Addr} {
			x := router.Explain(group, source)
			x.Sentences = nil
			sortByJSON(x.Drops)
			sortByJSON(x.Problems)
			r.reports.Write(prose.ReplaceAll(encode(x), nil))
		}
	}
}

// newBootstrapped learns its RP from one of two candidate BSRs.
func newBootstrapped(seed uint64) *world {
	w := newWorld(seed, true)
	mode := []string{"sparse", "bidir"}[seed%2]
	w.addStreams(mode, sharedGroup)
	for i, r := range w.Routers {
		r.Configure = func(c *mcast.Config) {
			if c.Ranges = nil; i < 2 {
				c.CandidateBSR = &mcast.CandidateBSR{Address: r.Loopback.Addr(), HashMaskLength: 30}
			}
			if r.Claims(w.lastRP) {
				c.CandidateRPs = []mcast.CandidateRP{{Address: w.lastRP, Groups: []netip.Prefix{w.Ranges[0].Groups}, Mode: mode}}
			}
		}
	}
	return w
}

func (w *world) restartEach() error {
	w.boot()
	w.traffic.churn()
	w.traffic.start()
	for _, r := range w.Routers[:3] {
		if err := w.traffic.judge(eventually); err != nil {
			return err
		}
		r.Stop()
		r.Start()
	}
	return w.traffic.judge(eventually)
}

// A change that is meant to alter what routers send records "traces" and "reports" anew. The deliveries stay.
func TestFixedSeedsRunAsRecorded(t *testing.T) {
	var traces, reports, deliveries []string
	run := func(label string, k kind, seed uint64, story func(*world) error) {
		w := k.build(seed)
		r, name := record(w), fmt.Sprint(label, " ", k.name, " ", seed)
		if err := story(w); err != nil {
			t.Errorf("%s: %v", name, err)
		}
		traces = append(traces, fmt.Sprintf("%s %.8x", name, r.outputs.Sum(nil)))
		reports = append(reports, fmt.Sprintf("%s %.8x", name, r.reports.Sum(nil)))
		deliveries = append(deliveries, fmt.Sprintf("%s %.8x", name, r.deliveries.Sum(nil)))
	}
	others := []kind{{"cbt", newCBT}, {"cbt-borders", newCBTBorders}, {"nimpim", newNimpim}, {"nimpim-policy", newPolicedNimpim}}
	for seed := uint64(1); seed <= 4; seed++ {
		for _, k := range slices.Concat(kinds, others) {
			run("faults", k, seed, (*world).campaign)
		}
		run("restart", kind{"bsr", newBootstrapped}, seed, (*world).restartEach)
		for _, k := range harshKinds {
			run("hazards", k, seed, func(w *world) error { return w.endure(int(seed) % len(metrics)) })
		}
	}
	frozen.Keep(t, "traces", traces)
	frozen.Keep(t, "reports", reports)
	frozen.Keep(t, "deliveries", deliveries)
}
