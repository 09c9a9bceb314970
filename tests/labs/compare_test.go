package labs_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

func lastState(c partCost) stateCount { return c.State[len(c.State)-1] }

func total(byType map[string]int) (sum int) {
	for _, n := range byType {
		sum += n
	}
	return sum
}

// carried counts the packets on the link that has this end, in both directions.
func carried(traffic trafficCost, end string) int {
	l := traffic.Links[slices.IndexFunc(traffic.Links, func(l linkLoad) bool { return l.From == end || l.To == end })]
	return l.Forward + l.Back
}

func TestTheModesCostWhatTheirDocumentsClaim(t *testing.T) {
	testenv.NeedRoot(t)
	t.Parallel()
	junit := filepath.Join(t.TempDir(), "out.xml")
	r := prepare(t, "lab", "run", "compare", "--json", "--junit", junit).finishes(0)
	outcome, cost := r.report(), map[string]partCost{}
	table := readJUnit(t, junit).Output
	for _, c := range outcome.Comparison {
		cost[c.Mode] = c
	}
	claim := func(text, modes string, holds func(partCost) bool) {
		t.Helper()
		for mode := range strings.FieldsSeq(modes) {
			if c, ok := cost[mode]; !ok || !holds(c) {
				t.Errorf("%s: it is not so that %s: %+v", mode, text, c)
			}
		}
	}
	const shared, reverse = "bidir bidir-ump cbt", "sparse ssm dense"
	const perSource = reverse + " nimpim"
	const all = shared + " " + perSource

	claim("the workload is the same, and arrives once", all, func(c partCost) bool {
		return c.First.Sent == 5 && c.Settled.Sent == 100 && c.Received == c.Expected && c.Duplicates == 0
	})
	claim("no first packet is lost", all, func(c partCost) bool { return c.First.Lost == 0 })

	claim("five senders need the state of one: an entry on each router of the tree", shared, func(c partCost) bool {
		return c.State[0].Senders == 1 && lastState(c).Senders == 5 && c.State[0].Entries == 5 && slices.Equal(c.State[0].Routers, lastState(c).Routers)
	})
	claim("state grows with the senders", perSource, func(c partCost) bool { return lastState(c).Entries > 2*c.State[0].Entries })
	claim("every router holds every source", "dense", func(c partCost) bool { return lastState(c).Entries == 7*5 })

	// By the map, the 16 pairs of hosts are 54 routers apart on the shared tree, 44 by reverse paths and 41 by forward ones.
	claim("packets go round by the RP", shared, func(c partCost) bool { return c.Settled.MeanHops == 3.38 && c.Settled.LongestHops == 5 })
	claim("packets take the reverse of the shortest path", reverse, func(c partCost) bool {
		return c.Settled.MeanHops == 2.75 && c.Settled.LongestHops == 4 && carried(c.Settled, "r5:eth2") == 0
	})
	claim("packets take the shortest path", "nimpim", func(c partCost) bool {
		return c.Settled.MeanHops == 2.56 && c.Settled.LongestHops == 3 && carried(c.Settled, "r5:eth2") == 20
	})
	claim("the first packets go the way of all others", shared+" ssm", func(c partCost) bool {
		return 20*c.First.Copies == c.Settled.Copies && c.First.MeanHops == c.Settled.MeanHops
	})

	claim("the links at the RP carry every packet", shared, func(c partCost) bool {
		return carried(c.Settled, "rp:eth1") == 100 && carried(c.Settled, "rp:eth2") == 100
	})
	claim("they carry no packet of h2 or h3", perSource, func(c partCost) bool {
		return max(carried(c.Settled, "rp:eth1"), carried(c.Settled, "rp:eth2")) <= 60
	})
	claim("a branch with no members gets nothing", shared+" sparse ssm nimpim", func(c partCost) bool {
		return carried(c.First, "r6:eth1")+carried(c.Settled, "r6:eth1") == 0
	})
	claim("a branch with no members gets each first packet, and then prunes", "dense", func(c partCost) bool {
		return carried(c.First, "r6:eth1") == 5 && carried(c.Settled, "r6:eth1") == 0
	})

	claim("first packets are tunnelled, and take a detour", "sparse nimpim", func(c partCost) bool {
		return c.First.Tunnelled >= 5 && 20*c.First.Copies > c.Settled.Copies && c.Settled.Tunnelled == 0
	})
	claim("the sender that is no member tunnels for ever", "cbt", func(c partCost) bool { return c.Settled.Tunnelled == 20 })
	claim("nothing is tunnelled", "bidir bidir-ump ssm dense", func(c partCost) bool { return c.First.Tunnelled+c.Settled.Tunnelled == 0 })

	claim("more signalling is needed than for one tree", perSource, func(c partCost) bool {
		return total(c.Signalling) > total(cost["bidir"].Signalling)
	})
	claim("forwarders are elected", "bidir", func(c partCost) bool { return c.Standing["offer"] > 0 && c.Standing["winner"] > 0 })
	claim("each of four joins is acknowledged", "cbt", func(c partCost) bool {
		return c.Signalling["join-request"] >= 4 && c.Signalling["join-ack"] >= 4
	})
	claim("a map is flooded", "nimpim", func(c partCost) bool { return c.Standing["map-update"] > 0 })

	// The other figures depend on which of two messages comes first.
	page, err := os.ReadFile("../../docs/protocols/compare.md")
	settled := regexp.MustCompile(`(?s)\nSettled traffic\n.*?\nDelivery\n`).Find(page)
	if err != nil || settled == nil || !strings.Contains(table, string(settled)) {
		t.Errorf("docs/protocols/compare.md lacks the settled traffic of this table (%v):\n%s", err, table)
	}
}

func TestAPartThatLosesPacketsFailsAComparisonAndHasNoFigures(t *testing.T) {
	testenv.NeedRoot(t)
	t.Parallel()
	lab, junit := copyLab(t, "testdata/small", fmt.Sprintf(twoParts, "h2, h3")+"\ncompare: true"), filepath.Join(t.TempDir(), "out.xml")
	prepare(t, "lab", "run", lab, "--junit", junit).finishes(1).says(
		"h3 received 0 of 5 packets from h1",
		"                           one   two\nForwarding entries\n  after the first send       -     1\n",
		"  hops, mean                 -  1.00\n",
		"  expected                  10     3\n  received                   5     3\n",
		"  verdict                 FAIL  PASS\n", "FAIL small")
	if text, err := os.ReadFile(junit); !strings.Contains(string(text), "What each part cost") {
		t.Errorf("JUnit lacks the table: %v: %s", err, text)
	}
}

func TestWhatCannotBeComparedIsRefused(t *testing.T) {
	const send = "\n  - {send: {from: h1, group: 239.1.1.1, to: h2}}"
	for want, lab := range map[string]string{
		"compare: there is nothing to compare":       copyLab(t, "testdata/small", send+"\ncompare: true"),
		`compare: the part "a" has no send`:          copyLab(t, "testdata/small", send+"\n  - {part: a, stop: r1}\ncompare: true"),
		`compare: "often" is neither true nor false`: copyLab(t, "testdata/small", send+"\ncompare: often"),
		"compare: rp runs FRR":                       copyLab(t, builtIn+"interop-4", " {part: a, stop: dr}\ncompare: true"),
	} {
		prepare(t, "lab", "run", lab).finishes(1).says(want)
	}
}
