package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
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
		return len(r.kernelEntries())
	}
	for _, entry := range r.show(status.Routes).Routes {
		if entry.Group.IsSingleIP() {
			count++
		}
	}
	return count
}

// kernelEntries gives the fields of each: its group, source and input, three counts, and its outputs.
func (r *node) kernelEntries() (entries [][]string) {
	table, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/%s_mr_cache", r.daemons()[0].ID(), map[bool]string{false: "ip", true: "ip6"}[r.ipv6]))
	r.s.must(err)
	for line := range strings.Lines(string(table)) {
		if fields := strings.Fields(line); fields[0] != "Group" && fields[2] != "-1" { // which awaits pimd
			entries = append(entries, fields)
		}
	}
	return entries
}

// registers reports whether the kernel gives FRR a copy of some source's packets.
func (r *node) registers() bool {
	return slices.ContainsFunc(r.kernelEntries(), func(fields []string) bool {
		return strings.Trim(fields[1], "0:") != "" && slices.Contains(fields[6:], "0:1")
	})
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

// resident is the size of a Phloem router's resident set, or with "VmHWM" the largest that it has had.
func (r *node) resident(field string) float64 {
	return r.s.memory(fmt.Sprintf("/proc/%d/status", r.daemons()[0].ID()), field)
}

// descriptorFields lists, in rising order, a number that the kernel tells of some of a Phloem router's open files.
func (r *node) descriptorFields(name string) (values []int) {
	files, err := filepath.Glob(fmt.Sprintf("/proc/%d/fdinfo/*", r.daemons()[0].ID()))
	r.s.must(err)
	for _, file := range files {
		if value, err := strconv.Atoi(procField(file, name)); err == nil {
			values = append(values, value)
		}
	}
	slices.Sort(values)
	return values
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
	if guestAccelerator() == "tcg" { // where that polling costs several times as much
		allowed *= 5
	}
	n.s.await("the routers to rest", func() bool {
		before := used()
		time.Sleep(span)
		return used()-before <= allowed
	})
}
