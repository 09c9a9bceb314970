package labs_test

import (
	"slices"
	"testing"

	"github.com/phloem-router/phloem/internal/status"
)

func TestShowExplainAndTraceFollowNimpimsRoute(t *testing.T) {
	t.Parallel()
	if !onOwnMachine(t) {
		return
	}
	const lab, group, source = "nimpim", "236.1.1.1", "10.1.0.10"
	up(t, lab)
	on(t, lab, "h4", "recv", group, "--duration", "3m").reaches("joined")
	on(t, lab, "source", "send", group, "--ttl", "8", "--rate", "20", "--count", "3600").reaches("sending")
	awaitJSON(t, func(r status.Report) bool {
		return slices.ContainsFunc(r.Routes, func(e status.Route) bool { return e.Tree == "source" && e.Upstream == "eth1" })
	}, "lab", "exec", lab, "r4", "phloem", "show", "routes")

	on(t, lab, "r4", "show", "nimpim").exits(0).says("This router is 10.255.0.4 on the map.", "10.0.12.2", "10.255.0.1,10.255.0.2")
	on(t, lab, "r4", "explain", group, source).exits(0).says("The flow from the source 10.1.0.10 comes through 10.255.0.1 and 10.255.0.2.")
	phloem(t, "lab", "trace", lab, "source", "h4", group).exits(0).says("ok  r2  in eth1  out eth2")
}
