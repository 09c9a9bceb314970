package labs_test

import (
	"fmt"
	"testing"
)

func TestCBTIsTracedThroughTheTunnelAndThenAlongTheTree(t *testing.T) {
	t.Parallel()
	if !onOwnMachine(t) {
		return
	}
	const group = "239.1.1.1"
	var changes []change
	for _, file := range []string{"r1.yml", "r2.yml", "r3.yml"} {
		changes = append(changes, change{file, "239.0.0.0/8, mode: bidir", "239.0.0.0/8, mode: cbt"})
	}
	lab := lineLab(t, "cbt-line", "ebpf", changes...)
	receive(t, lab, group)
	stream(t, lab, group, "4")
	await := func(want string) {
		awaitJSON(t, func(got traceReport) bool {
			var hops string
			for _, hop := range got.Hops {
				hops += fmt.Sprintf("%s %t, ", hop.Router, hop.Tunnel)
			}
			return got.Arrives && hops == want && *got.Hops[len(got.Hops)-1].Packets > 0
		}, "lab", "trace", lab, "h1", "h3", group)
	}
	await("r1 true, r2 false, r3 false, ")
	on(t, lab, "r1", "explain", group).exits(0).says("go to the core in IP-in-IP", "Nothing is wrong")
	on(t, lab, "h1", "recv", group, "--duration", "3m").reaches("joined")
	await("r1 false, r2 false, r3 false, ")
}
