package labs_test

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

func TestAWrongExpectationNamesSenderReceiverAndCount(t *testing.T) {
	testenv.NeedRoot(t)
	lab := copyLab(t, builtIn+"bidir", "")
	edit(t, lab, "expect.yml", "to: [h1, h2, h3], count: 20", "to: [h1, h2, h3, idle], count: 20")
	phloem(t, "lab", "run", lab).exits(1).says(
		"  3  FAIL ",
		"idle received 0 of 20 packets from source: it has not joined 239.1.1.1\n",
		"20     20     20     0 (20 lost, FAIL)\n",
		"FAIL bidir (data plane ebpf, ", "at step 3, "+lab+"/expect.yml:")
}

func TestDuplicatesFailUnlessTheyAreAllowed(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	outcome := phloem(t, "lab", "run", copyLab(t, "testdata/twice", ""), "--json").exits(1).report()
	want := []delivery{{
		Group: netip.MustParseAddr("239.1.1.1"), From: "h1", To: "h2", Sources: 1, Sent: 5, Expected: 5, Received: 5,
		Duplicates: 5, Problem: "h2 received 5 of 5 packets from h1: 5 duplicates",
	}}
	if last := outcome.Steps[len(outcome.Steps)-1]; !slices.Equal(last.Deliveries, want) || outcome.Passed {
		t.Errorf("got %+v, want a failure with %+v", outcome, want)
	}

	lab := copyLab(t, "testdata/twice", "")
	edit(t, lab, "expect.yml", "count: 5", "count: 5, allow: {duplicates: 5, reason: two forwarders}")
	phloem(t, "lab", "run", lab).exits(0).says("5 duplicated (limit 5)", "two forwarders", "within the stated bounds")
}

// joined leaves the small lab with h2 a member of 239.1.1.1.
const joined = `
  - join: {hosts: h2, group: 239.1.1.1}
    wait:
      - df: {rp: 10.255.0.1, winners: [r1:eth1, r1:eth2, r1:eth3]}
      - entry: {group: 239.1.1.1, out: eth2}
`

func TestEveryKindOfCheckCanFail(t *testing.T) {
	testenv.NeedRoot(t)
	for name, c := range map[string]struct {
		step string
		want []string
	}{
		"loss": {`
  - exec: {node: r1, command: ip link set eth2 down}
  - {send: {from: h1, group: 239.1.1.1, count: 5}, timeout: 100ms}`,
			[]string{"h2 received 0 of 5 packets from h1: 5 lost (#1-5)\n"}},
		"a member that was to get nothing": {`
  - send: {from: h1, group: 239.1.1.1, to: [], count: 50, rate: 100}`,
			[]string{"of 50 packets from h1: expected none\n"}},
		"a stream that never recovers": {`
  - timeout: 2s
    send:
      from: h1
      group: 239.1.1.1
      count: 3
      allow: {lost: 100000, reason: generous}
      during: [{stop: r1}]`,
			[]string{"mid-stream: Stop r1", "but the first and last 3 must all arrive\n"}},
		"a step within a stream": {`
  - send: {from: h1, group: 239.1.1.1, count: 3, during: [{expect: {entries: {count: 7}}}]}`,
			[]string{"mid-stream: Check entries", "expected 7\n"}},
		"silence": {`
  - send: {from: h1, group: 239.1.1.1, count: 5}
    expect: [{silence: {link: h2:eth1}}, {silence: {link: r1:eth2}}, {silence: {link: h3:eth1}}]`,
			[]string{
				"h2:eth1 carried 5 data packets, the first from 10.1.0.10 to 239.1.1.1; expected silence\n",
				"r1:eth2 carried 5 data packets", "no data packet on h3:eth1\n",
			}},
		"messages": {`
  - {wait: {messages: {link: h1:eth1, in-order: {type: pass, from: r1}}}, timeout: 100ms}`,
			[]string{"gave up waiting", "h1:eth1 carried no pass from r1\n"}},
		"waiting for state": {`
  - timeout: 100ms
    wait:
      - entries: {count: 1}
      - entry: {group: 239.1.1.1, out: [eth2, eth3]}
      - entry: {group: 239.2.2.2}
      - no-entry: {group: 239.1.1.1}
      - bgp: {state: established}
      - neighbors: {count: 1}
      - rpf: {address: 10.2.0.10, interface: eth1}
      - rpf: {address: 10.9.9.9}
      - rpf: {address: 10.2.0.10, paths: 2}
      - df: {rp: 10.255.0.1, rp-link: r1:eth1}
      - df: {rp: 10.255.0.9, winners: r1:eth1}`,
			[]string{
				"gave up waiting, and found this:\n",
				"r1 has 2 forwarding entries (239.0.0.0/8, 239.1.1.1); expected 1\n",
				"r1 copies 239.1.1.1 to eth2; expected eth2 and eth3\n",
				"r1 has no entry for 239.2.2.2\n",
				"r1 has an entry for 239.1.1.1, with copies to eth2; expected no entry\n",
				"r1 has no BGP neighbour\n",
				"r1 has 0 PIM neighbours; expected 1\n",
				"r1 reaches 10.2.0.10 through eth2 by the route 10.2.0.0/24; expected through eth1\n",
				"r1 has no path to 10.9.9.9: ",
				"r1 has 1 best path to 10.2.0.10; expected 2\n",
				"r1:eth1 is in state win with DF 10.1.0.1; expected the RP's link\n",
				"r1:eth1 (up) holds no election for 10.255.0.9; expected it to win\n",
			}},
		"a refused command": {`
  - exec: {node: h1, command: ip route del 10.9.0.0/16}`,
			[]string{`"ip route del 10.9.0.0/16" failed: no such process`}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			steps := joined + strings.TrimPrefix(c.step, "\n") + "\n  - {name: unreached, expect: {silence: {link: h1:eth1}}}"
			r := phloem(t, "lab", "run", copyLab(t, "testdata/small", steps)).exits(1).says(c.want...).says("\nFAIL small")
			if strings.Contains(r.stdout.String(), "unreached") {
				t.Errorf("the check went on after a failure: %s", r)
			}
		})
	}
}

func TestALinkWithTwoWinnersHasNoForwarder(t *testing.T) {
	testenv.NeedRoot(t)
	phloem(t, "lab", "run", copyLab(t, "testdata/twice", `
  - wait: {messages: {link: h1:br0, in-order: [{type: winner, from: r1}, {type: winner, from: r2}]}}
    expect: {df: {rp: 10.255.0.1, winners: r1:eth1}}`)).exits(1).
		says("r2:eth1 (up) holds no election for 10.255.0.1; expected it to lose to r1:eth1 (10.1.0.1)\n")
}

func TestManySourcesAreCountedAndGivenBack(t *testing.T) {
	testenv.NeedRoot(t)
	// The last step would fail if the stream had kept its addresses.
	outcome := phloem(t, "lab", "run", "--json", copyLab(t, "testdata/small", joined+`
  - send: {from: h1, sources: 30, group: 239.1.1.1, count: 2, rate: 1000}
  - exec: {node: h1, command: ip address add 10.1.0.11/32 dev eth1}`)).exits(0).report()
	if d := outcome.Steps[1].Deliveries[0]; d.Sources != 30 || d.Received != 60 {
		t.Errorf("got %+v, want 60 packets from 30 sources", d)
	}
}
