package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/phloem-router/phloem/labs/internal/topology"
)

// largeLab is a tree of eBGP routers, three below each. Every tenth also has a link to the
// one before it, which makes loops, and a host. All hosts send to all others.
func largeLab(s *session) {
	count, apart := sized(s, 100, 6), sized(s, 10, 3)
	n := s.network(topology.Phloem)
	n.bgp = true
	routers := []*node{n.router()}
	for i := 1; i < count; i++ {
		routers = append(routers, n.router(routers[(i-1)/3]))
	}
	var hosts []*node
	for i := apart - 1; i < count; i += apart {
		n.connect(routers[i-1], routers[i])
		hosts = append(hosts, n.host(routers[i]))
	}
	folder := n.save(hosts)

	title := "A lab of " + plural(count, "router")
	s.report(s.interleave(3, subject{phloem, func() []float64 {
		began := time.Now()
		if out, err := exec.CommandContext(s.ctx, s.phloem, "lab", "run", folder).CombinedOutput(); err != nil {
			s.failf("the lab did not pass: %w\n%s", err, out)
		}
		return []float64{time.Since(began).Seconds()}
	}}), 0, title+", built, checked and removed", "s", atMost(ofMax, 30))

	time.Sleep(sized(s, 5*time.Second, 0)) // for the kernel to free what those labs had
	available := s.memory("/proc/meminfo", "MemAvailable")
	n.start()
	n.settle()
	sizes := [][]float64{{(available - s.memory("/proc/meminfo", "MemAvailable")) / 1e6 / float64(count)}, nil, nil}
	for _, r := range routers {
		for i, name := range []string{"Pss", "Rss"} {
			sizes[i+1] = append(sizes[i+1], s.memory(fmt.Sprintf("/proc/%d/smaps_rollup", r.daemons()[0].ID()), name)/1e6)
		}
	}
	for i, what := range []string{"the machine's memory for each", "proportional set size of each", "resident set size of each"} {
		s.report(table{{phloem, sizes}}, i, title+", "+what, "MB", under(ofMax, 30))
	}

	span, used := sized(s, 10*time.Second, 300*time.Millisecond), n.meter()
	time.Sleep(span)
	idle := 100 * used().Seconds() / span.Seconds() / float64(count)
	s.report(table{{phloem, [][]float64{{idle}}}}, 0, title+", CPU of each idle router", "% of a core", nil)
}

// save writes the network as a lab's folder.
func (n *network) save(hosts []*node) string {
	folder, err := os.MkdirTemp("/run", "")
	n.s.must(err)
	write := func(name, text string) { n.s.must(os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600)) }

	var t strings.Builder
	fmt.Fprintf(&t, "name: %s\ntopology:\n  defaults: {kind: linux, network-mode: none}\n  nodes:\n", n.name)
	for _, r := range n.routers() {
		r.configure()
		write(r.Name+".yml", string(r.Config))
		fmt.Fprintf(&t, "    %[1]s: {image: phloem, binds: ['%[1]s.yml:/etc/phloem/phloem.yml']}\n", r.Name)
	}
	var names []string
	for _, h := range hosts {
		names = append(names, h.Name)
		fmt.Fprintf(&t, "    %s: {image: phloem-host, exec: [%s, %s]}\n", h.Name, h.Exec[0], h.Exec[1])
	}
	t.WriteString("  links:\n")
	for _, l := range n.links {
		fmt.Fprintf(&t, "    - {endpoints: ['%s', '%s'], mtu: %d}\n", l.Ends[0], l.Ends[1], l.MTU)
	}
	write(n.name+".clab.yml", t.String())

	// A router that is one link nearer to the RP is the DF. Of two that are equally near,
	// the one with the higher address is.
	depths, winners := map[*node]int{n.rp: 0}, []string{}
	for _, r := range n.routers()[1:] {
		depths[r] = depths[r.ports[0].far.node] + 1
	}
	for _, r := range n.routers() {
		for _, p := range r.ports {
			ours, theirs := depths[r], depths[p.far.node]
			if !p.far.node.IsRouter() || ours < theirs || ours == theirs && p.far.address.Addr().Less(p.address.Addr()) {
				winners = append(winners, fmt.Sprintf("'%s:%s'", r.Name, p.device))
			}
		}
	}
	var above []string
	for _, h := range hosts {
		for r := h.ports[0].far.node; r != n.rp; r = r.ports[0].far.node {
			above = append(above, r.Name)
		}
	}
	write("expect.yml", fmt.Sprintf(`summary: Many routers
steps:
  - wait:
      - bgp: {state: established}
      - df: {rp: %[1]s, winners: [%[2]s]}
    timeout: 3m
  - join: {hosts: [%[3]s], group: %[4]s}
    wait:
      - entry: {at: [%[5]s], group: %[4]s}
  - send: {from: [%[3]s], group: %[4]s, count: 20}
`, n.rpAddress(), strings.Join(winners, ", "), strings.Join(names, ", "), loadGroup(),
		strings.Join(slices.Compact(slices.Sorted(slices.Values(append(above, n.rp.Name)))), ", ")))
	return folder
}
