package faults_test

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
)

// A router is a node with a configuration, which a test edits through its fields.
type router struct {
	*node
	number int
	// interfaces holds the settings of each, as "key: value" items.
	interfaces map[string][]string
	// sections holds the other keys of the file, each with its value on one line.
	sections map[string]string
	// wrapper is a command that runs the router.
	wrapper []string
	// binary is empty for the one under test.
	binary string
	// vrfs are the other VRFs of its file. Each is a router with the name of one in vrf, and no process.
	vrfs []*router
	vrf  string

	dir     string
	process *exec.Cmd
}

func (r *router) path(name string) string { return filepath.Join(r.dir, name) }

func (r *router) set(name string, settings ...string) {
	r.interfaces[name] = append(r.interfaces[name], settings...)
}

func (r *router) unset(name, key string) {
	r.interfaces[name] = slices.DeleteFunc(r.interfaces[name], func(s string) bool { return strings.HasPrefix(s, key+":") })
}

// add appends an item to a section that is a list.
func (r *router) add(section, item string) {
	r.sections[section] = "[" + item + ", " + strings.TrimPrefix(cmp.Or(r.sections[section], "[]"), "[")
}

func (r *router) save() {
	r.t.Helper()
	must(r.t, os.WriteFile(r.path("phloem.yml"), []byte(strings.Join(r.lines(), "\n")), 0o600))
}

func (r *router) lines() (lines []string) {
	if len(r.interfaces) > 0 || len(r.vrfs) == 0 {
		lines = []string{"interfaces:"}
	}
	for _, name := range slices.Sorted(maps.Keys(r.interfaces)) {
		lines = append(lines, fmt.Sprintf("  %q: {%s}", name, strings.Join(r.interfaces[name], ", ")))
	}
	for _, key := range slices.Sorted(maps.Keys(r.sections)) {
		lines = append(lines, key+": "+r.sections[key])
	}
	for i, v := range r.vrfs {
		if i == 0 {
			lines = append(lines, "vrfs:")
		}
		lines = append(lines, "  "+v.vrf+":\n    "+strings.Join(v.lines(), "\n    "))
	}
	return lines
}

func (r *router) command(socket string) []string {
	return append(slices.Clone(r.wrapper), cmp.Or(r.binary, phloem), "run", "--config", r.path("phloem.yml"), "--socket", r.path(socket))
}

// launch does not wait for the router to answer.
func (r *router) launch() {
	r.t.Helper()
	r.save()
	if _, err := os.Stat(r.path("log")); err != nil { // the first time
		r.t.Cleanup(r.cleanUp)
	}
	log, err := os.OpenFile(r.path("log"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	must(r.t, err)
	command := r.command("s")
	r.process = exec.Command(command[0], command[1:]...)
	r.process.Stderr, r.process.SysProcAttr = log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	r.do(r.process.Start)
	must(r.t, log.Close())
}

func (r *router) awaitAnswer() {
	r.t.Helper()
	await(r.t, r.name+" to answer", func() bool {
		_, err := control.Show(r.t.Context(), r.path("s"), control.Query{Topic: status.Limits})
		return err == nil
	})
}

func (r *router) start() { r.t.Helper(); r.launch(); r.awaitAnswer() }

func (r *router) signal(s syscall.Signal) { r.t.Helper(); must(r.t, r.process.Process.Signal(s)) }

// end waits for the router to end of a signal. It must not have ended before.
func (r *router) end(s syscall.Signal) {
	r.t.Helper()
	r.signal(s)
	err := r.process.Wait()
	killed := r.process.ProcessState.Sys().(syscall.WaitStatus).Signal() == syscall.SIGKILL
	if r.process = nil; killed != (s == syscall.SIGKILL) || !killed && err != nil {
		r.t.Errorf("%s ended with %v", r.name, err)
	}
}

func (r *router) cleanUp() {
	if r.process != nil {
		r.signal(syscall.SIGCONT)
		if r.t.Failed() {
			for _, topic := range []string{"routes", "counters"} {
				out, _ := exec.Command(phloem, "show", topic, "--socket", r.path("s")).CombinedOutput()
				r.t.Logf("the %s of %s:\n%.3000s", topic, r.name, out)
			}
		}
		r.end(syscall.SIGTERM)
	}
	if log := r.log(); r.t.Failed() {
		r.t.Logf("the log of %s:\n%s", r.name, log[max(0, len(log)-6000):])
	}
}

func (r *router) log() string {
	text, _ := os.ReadFile(r.path("log")) // absent if it never started
	return string(text)
}

func (r *router) tryReload() (string, error) {
	r.t.Helper()
	r.save()
	return r.try("", phloem, "reload", "--socket", r.path("s"))
}

func (r *router) reload() {
	r.t.Helper()
	if out, err := r.tryReload(); err != nil {
		r.t.Fatalf("reloading %s: %v\n%s", r.name, err, out)
	}
}

func (r *router) show(topic status.Topic) status.Report {
	r.t.Helper()
	report, err := control.Show(r.t.Context(), r.path("s"), control.Query{Topic: topic, VRF: r.vrf})
	must(r.t, err)
	return report
}

// count adds up a counter over the protocols.
func (r *router) count(event, detail string) (packets uint64) {
	r.t.Helper()
	for _, c := range r.show(status.Counters).Counters {
		if c.Event == event && c.Detail == detail {
			packets += c.Packets
		}
	}
	return packets
}

func (r *router) awaitDrop(reason string) {
	r.t.Helper()
	await(r.t, r.name+" to count a drop for "+reason, func() bool { return r.count("dropped", reason) > 0 })
}

func (r *router) limit(name string) status.Limit {
	r.t.Helper()
	limits := r.show(status.Limits).Limits
	return limits[slices.IndexFunc(limits, func(l status.Limit) bool { return l.Name == name })]
}

func (r *router) awaitTakeover() time.Duration {
	r.t.Helper()
	return await(r.t, r.name+" to take over", func() bool { return !r.show(status.Interfaces).Dataplane.Relearning })
}

// awaitDF waits until the router takes another, or itself, for the DF on an interface.
func (r *router) awaitDF(name, df string) {
	r.t.Helper()
	await(r.t, fmt.Sprintf("%s to know %s as DF on %s", r.name, df, name), func() bool {
		return slices.ContainsFunc(r.show(status.DF).DF, func(e status.Election) bool {
			return e.Interface == name && e.DF == addr(df) && (e.State == "win" || e.State == "lose")
		})
	})
}

func (r *router) awaitNeighbors(want int) {
	r.t.Helper()
	await(r.t, fmt.Sprint(r.name, " to have ", want, " neighbours"), func() bool { return len(r.show(status.Neighbors).Neighbors) == want })
}
