package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/frr"
	"github.com/phloem-router/phloem/labs/internal/namespace"
	"github.com/phloem-router/phloem/labs/internal/pimd"
)

// daemons lists a router's processes. Any of them leads to the router's files.
func (r *node) daemons() []namespace.Process {
	processes, err := r.namespace().Processes()
	if r.s.must(err); len(processes) == 0 {
		r.s.failf("%s has ended", r.Name)
	}
	return processes
}

func (r *node) frr() frr.Router { return frr.Router(r.daemons()[0].File(frr.RunDir)) }

func (r *node) show(topic status.Topic) (answer status.Report) {
	ctx, cancel := context.WithTimeout(r.s.ctx, waitLimit)
	defer cancel()
	var err error
	switch q := (control.Query{Topic: topic}); {
	case r.IsPhloem():
		answer, err = control.Show(ctx, r.daemons()[0].Socket(), q)
	case r.IsFRR():
		answer, err = r.frr().Show(ctx, q)
	default:
		var d pimd.Daemon
		if d, err = pimd.In(r.namespace()); err == nil {
			answer, err = d.Show(ctx, q)
		}
	}
	r.s.must(err)
	return answer
}

// entries counts a router's forwarding entries, less those for ranges. FRR's are in the kernel.
func (r *node) entries() (count int) {
	if !r.IsPhloem() {
		table, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/ip_mr_cache", r.daemons()[0].ID()))
		r.s.must(err)
		for line := range strings.Lines(string(table)) {
			if fields := strings.Fields(line); fields[0] != "Group" && fields[2] != "-1" { // which awaits pimd
				count++
			}
		}
		return count
	}
	for _, entry := range r.show(status.Routes).Routes {
		if entry.Group.IsSingleIP() {
			count++
		}
	}
	return count
}

// heap is what a Phloem router still holds after a garbage collection, in bytes.
func (r *node) heap() (size float64) {
	socket := r.daemons()[0].Socket()
	client := http.Client{Timeout: waitLimit, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(context.Context, string, string) (net.Conn, error) { return net.Dial("unix", socket) },
	}}
	response, err := client.Get("http://phloem/debug/pprof/heap?gc=1&debug=1")
	r.s.must(err)
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	r.s.must(err)
	_, rest, _ := strings.Cut(string(text), "# HeapAlloc = ")
	if _, err := fmt.Sscan(rest, &size); err != nil {
		r.s.failf("%s does not tell the size of its heap", r.s.phloem)
	}
	return size
}

// meter returns a function that tells how much CPU the routers' daemons have used since.
func (n *network) meter() func() time.Duration {
	var daemons []namespace.Process
	for _, r := range n.routers() {
		daemons = append(daemons, r.daemons()...)
	}
	var start time.Duration
	used := func() (sum time.Duration) {
		for _, p := range daemons {
			sum += n.s.processTime(p.ID())
		}
		return sum - start
	}
	start = used()
	return used
}

// settle waits until the daemons have next to nothing to do: 5% of a core, or 1% for each
// router if that is more. An idle Phloem still polls the host for what others have changed.
func (n *network) settle() {
	span, used := sized(n.s, 500*time.Millisecond, 50*time.Millisecond), n.meter()
	allowed := span * time.Duration(max(5, len(n.routers()))) / 100
	n.s.await("the routers to rest", func() bool {
		before := used()
		time.Sleep(span)
		return used()-before <= allowed
	})
}
