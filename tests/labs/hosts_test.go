package labs_test

import (
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

func TestAJoinWithASourceHearsThatSourceAlone(t *testing.T) {
	testenv.NeedRoot(t)
	outcome := phloem(t, "lab", "run", "--json", copyLab(t, "testdata/small", joined+`
  - join: {hosts: h3, group: 239.1.1.1, source: h1}
    wait: {entry: {group: 239.1.1.1, out: [eth2, eth3]}}
  - send: {from: [h1, h2], group: 239.1.1.1, count: 5}
    expect: {data: {link: h3:eth1, source: h1}}
  - {send: {from: h2, to: h3, group: 239.1.1.1, count: 5}, timeout: 100ms}`)).exits(1).
		says("h3 received 0 of 5 packets from h2: it has not joined").report()
	if d := outcome.Steps[2].Deliveries; len(d) != 2 || d[1].From != "h1" || d[1].To != "h3" || d[1].Received != 5 {
		t.Errorf("got %+v, want h1's packets at h2 and h3, and no others", d)
	}
}

func TestSendTakesASize(t *testing.T) {
	testenv.NeedRoot(t)
	// A receiver drops what is too long for its link, so the size shows.
	phloem(t, "lab", "run", copyLab(t, "testdata/small", joined+`
  - exec: {node: h2, command: ip link set eth1 mtu 1500}
  - send: {from: h1, group: 239.1.1.1, count: 5, size: 1472}
  - {send: {from: h1, group: 239.1.1.1, count: 5, size: 1600}, timeout: 100ms}`)).exits(1).says("5 lost (#1-5)", "at step 4,")
}

func TestAHostCanSpeakIGMPv2AndFinishItsOwnChecksums(t *testing.T) {
	if !onOwnMachine(t) {
		return
	}
	ethtool := testenv.NeedTool(t, "ethtool")
	lab := copyLab(t, "testdata/small", joined)
	edit(t, lab, "small.clab.yml", "10.2.0.10/24 dev eth1]",
		"10.2.0.10/24 dev eth1, ethtool -K eth1 tx off]\n      sysctls: {net.ipv4.conf.all.force_igmp_version: 2}")
	phloem(t, "lab", "up", lab).exits(0)
	defer func() { phloem(t, "lab", "down", lab).exits(0) }()
	phloem(t, "lab", "exec", lab, "h1", ethtool, "-k", "eth1").exits(0).says("tx-checksumming: on")
	phloem(t, "lab", "exec", lab, "h2", ethtool, "-k", "eth1").exits(0).says("tx-checksumming: off")
	phloem(t, "lab", "exec", lab, "h2", testenv.NeedTool(t, "grep"), "eth1", "/proc/net/igmp").exits(0).says("V2")
}
