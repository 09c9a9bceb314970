package runner

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/progress"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
	"github.com/phloem-router/phloem/labs/internal/check"
	"github.com/phloem-router/phloem/labs/internal/deploy"
	"github.com/phloem-router/phloem/labs/internal/meter"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

const containerTimeout, containerPoll = time.Minute, 250 * time.Millisecond

var errInterrupted = errors.New("interrupted")

func (l *lab) build(ctx context.Context, o Options) error {
	start := time.Now()
	report.WriteHeading(o.text(), "Lab "+l.Name, l.plan.Summary)
	end := progress.Begin(o.Progress, "Build the lab")
	err := deploy.Up(ctx, l.Topology, o.Dataplane, l.record)
	if end(); errors.Is(err, context.Canceled) {
		return errInterrupted
	} else if err != nil {
		return err
	}
	routers := words.Count(len(l.Names((*topology.Node).IsRouter)), "router")
	var others []string
	for _, software := range []topology.Software{topology.FRR, topology.Pimd} {
		if names := l.running(software); len(names) > 0 {
			others = append(others, string(software)+" on "+report.List(names))
		}
	}
	if len(others) > 0 {
		routers += " (" + strings.Join(others, "; ") + ")"
	}
	report.WriteLine(o.text(), "", true, status.SecondsOf(time.Since(start)), fmt.Sprintf("Build %s, %s and %s", routers,
		words.Count(len(l.Names((*topology.Node).IsHost)), "host"),
		words.Count(len(l.Links), "link")))
	return nil
}

// running lists the nodes on which the runner starts a program.
func (l *lab) running(software topology.Software) []string {
	return l.Names(func(n *topology.Node) bool { return n.Software == software || software == topology.FRR && n.FRR != nil })
}

// needRunning finds the lab's nodes for a command that needs root. It can do without those
// that are never entered, such as a vendor's spare cards.
func (l *lab) needRunning(ctx context.Context, command string) (err error) {
	if err := asRoot(command); err != nil {
		return err
	}
	if l.present, err = deploy.Locate(ctx, l.Topology); err != nil {
		return err
	}
	if len(l.present) == 0 {
		return l.notUp()
	}
	for _, n := range l.Nodes {
		if (n.Answers() || n.IsHost()) && !slices.Contains(l.present, n.Name) {
			return fmt.Errorf("the running lab has no node %s. %s", n.Name, l.restartAdvice())
		}
	}
	return nil
}

// reserve keeps other checks out of a lab that is running.
func (l *lab) reserve() (release func(), err error) {
	lock, err := os.Open(string(l.Namespace(l.present[0])))
	if err != nil {
		return nil, err
	}
	release = func() { _ = lock.Close() }
	if errors.Is(unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
		release()
		return nil, fmt.Errorf("another check of lab %s is running; wait for it to end", l.Name)
	}
	return release, nil
}

func (l *lab) attach(ctx context.Context) (*check.Checker, error) {
	c, err := check.New(ctx, l.Topology, false)
	// containerlab returns while the routers in its containers are still starting.
	for end := time.Now().Add(containerTimeout); err != nil && !deploy.IsUp(l.Name) && time.Now().Before(end) && ctx.Err() == nil; {
		time.Sleep(containerPoll)
		c, err = check.New(ctx, l.Topology, false)
	}
	if err == nil {
		return c, nil
	}
	if ctx.Err() != nil {
		return nil, errInterrupted
	}
	if absent, ok := errors.AsType[check.AbsentError](err); ok {
		name := string(absent)
		return nil, fmt.Errorf("%w: an earlier check ended it, or it failed. %s%s",
			absent, l.restartAdvice(), report.Excerpt(name, deploy.LogTail(l.Name, name)))
	}
	return nil, err
}

// check runs the steps, and tells of each. After a failure in a part it goes
// on with the other parts, up to the next step that belongs to none.
func (l *lab) check(ctx context.Context, o Options, start time.Time) (report.Report, error) {
	c, err := l.attach(ctx)
	if err != nil {
		return report.Report{}, err
	}
	defer c.Close()
	m, err := meter.Start(ctx, l.Topology, l.plan, c)
	if ctx.Err() != nil && err != nil {
		return report.Report{}, errInterrupted
	} else if err != nil {
		return report.Report{}, err
	}
	defer m.Close()
	r := report.Report{Lab: l.Name, Passed: true, Steps: []report.Step{}}
	failed := map[string]bool{}
	for i, step := range l.plan.Steps {
		if failed[""] || !r.Passed && step.Part == "" {
			break
		}
		if failed[step.Part] {
			continue
		}
		end := progress.Begin(o.Progress, fmt.Sprintf("%s (step %d of %d)", step.Name, i+1, len(l.plan.Steps)))
		outcome := m.Step(ctx, step)
		if end(); r.Passed && !outcome.Passed {
			r.Diagnosis = c.Diagnose(ctx, l.plan, step, outcome)
		}
		if r.Interrupted = ctx.Err() != nil; r.Interrupted {
			r.Passed = false
			break
		}
		r.Steps = append(r.Steps, outcome)
		report.WriteStep(o.text(), len(r.Steps), outcome)
		if !outcome.Passed {
			r.Passed, failed[step.Part] = false, true
		}
	}
	r.Routers, r.Comparison = c.Routers(), m.Costs()
	for i, router := range r.Routers {
		if router.Exited {
			r.Routers[i].Log = deploy.LogTail(l.Name, router.Name)
		}
	}
	r.Dataplane, r.Notes = report.Dataplane(r.Routers), fallbackNotes(r.Routers)
	r.Seconds = status.SecondsOf(time.Since(start))
	l.keep(ctx, c, &r)
	return r, nil
}

// fallbackNotes gives each reason for not using eBPF once.
func fallbackNotes(routers []report.Router) []string {
	names := map[string][]string{}
	for _, r := range routers {
		if r.Fallback != "" {
			names[r.Fallback] = append(names[r.Fallback], r.Name)
		}
	}
	var notes []string
	for _, reason := range slices.Sorted(maps.Keys(names)) {
		notes = append(notes, fmt.Sprintf("%s fell back to the userspace forwarder: %s", report.List(names[reason]), reason))
	}
	return notes
}
