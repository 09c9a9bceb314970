package mtrace

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/mtrace/codec"
)

func router(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, byte(n)}) }

// A plain router sends standard blocks alone.
type plain struct {
	code   codec.Code
	rate   uint64
	silent bool
}

// traceLine asks routers from the receiver's on. The second trace comes two seconds after the first.
func traceLine(t *testing.T, line ...plain) (Report, []int) {
	t.Helper()
	var asked []int
	var seconds uint64
	answered := map[int]bool{}
	tr := tracer{Options: Options{Source: router(99), Group: netip.MustParseAddr("232.1.1.1"), Client: router(100), MaxHops: 32}, routers: []netip.Addr{router(1)}}
	tr.exchange = func(_ context.Context, _ netip.Addr, q codec.Message) (blocks []codec.Block, _ error) {
		hops := min(int(q.Hops), len(line))
		if asked = append(asked, int(q.Hops)); slices.ContainsFunc(line[:hops], func(p plain) bool { return p.silent }) {
			return nil, errSilent
		}
		if answered[hops] {
			seconds += 2
		}
		answered[hops] = true
		for i, p := range line[:hops] {
			b := codec.Block{Arrival: codec.Time(1+seconds) << 16, In: router(50 + i), Out: router(i + 1), Packets: 1000 + p.rate*seconds, Code: p.code}
			if i+1 < len(line) {
				b.Upstream = router(i + 2)
			}
			blocks = append(blocks, b)
		}
		return blocks, nil
	}
	report, err := tr.run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return report, asked
}

func TestStandardBlocksAreEnoughToNameTheHop(t *testing.T) {
	flowing, idle := plain{rate: 100}, plain{}
	for want, line := range map[string][]plain{
		"arrives 0  true":           {{rate: 97}, flowing, flowing},
		"stops 2 link-loss true":    {{rate: 50}, {rate: 50}, flowing},
		"stops 1 link-loss true":    {idle, flowing, flowing},
		"stops 3 not-sent true":     {idle, idle, idle},
		"stops 1 no-member true":    {{code: codec.NotForwarding}, {code: codec.NotForwarding}, flowing},
		"stops 2 no-join true":      {idle, {code: codec.PruneRcvd}, {code: codec.NotForwarding, rate: 100}},
		"stops 2 boundary true":     {idle, {code: codec.Scoped}, flowing},
		"stops 2 no-route false":    {idle, {code: codec.NoRoute}},
		"unknown 2 refused true":    {idle, {code: codec.AdminProhib}},
		"unknown 0 no-answer false": {idle, idle, {silent: true}, flowing},
		"arrives 0  false":          {flowing, {silent: true}},
	} {
		if r, _ := traceLine(t, line...); fmt.Sprintf("%s %d %s %t", r.Outcome, r.Hop, r.Cause, r.Complete) != want {
			t.Errorf("got %+v, want %s", r, want)
		}
	}
}

func TestASilentRouterIsFoundOneHopAtATime(t *testing.T) {
	r, asked := traceLine(t, plain{}, plain{}, plain{}, plain{silent: true}, plain{})
	if !slices.Equal(asked, []int{1, 32, 2, 3, 4, 3}) || len(r.Hops) != 3 || r.Router != router(4) || !strings.Contains(r.Notes[0], "no further than 10.0.0.4") {
		t.Errorf("asked for %v hops, and got %+v", asked, r)
	}
}

func TestRepliesAreCollatedInAnyOrderAndOthersIgnored(t *testing.T) {
	query := codec.Message{Type: codec.Query, Hops: 9, Source: router(99), Client: router(100), ID: 7}
	reply := func(id uint16, blocks ...codec.Block) []byte {
		m := query
		m.Type, m.ID, m.Blocks = codec.Reply, id, blocks
		return m.Marshal()
	}
	all := replies{query, map[int][]codec.Block{}}
	for _, data := range [][]byte{
		nil, query.Marshal(), reply(8, codec.Block{}), reply(7, make([]codec.Block, 10)...),
		reply(7, codec.Block{Packets: 3, Augmented: []codec.Augmented{codec.Returned(2)}}),
	} {
		if blocks := all.add(data); blocks != nil {
			t.Fatalf("%x gave %+v", data, blocks)
		}
	}
	if blocks := all.add(reply(7, codec.Block{Packets: 1}, codec.Block{Packets: 2, Code: codec.NoSpace})); len(blocks) != 3 || blocks[2].Packets != 3 {
		t.Errorf("got %+v", blocks)
	}
}
