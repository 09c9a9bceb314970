package runner

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/sandbox"
)

// Run builds, checks and removes a lab, or each lab of a suite.
func (cat Catalog) Run(ctx context.Context, name string, o Options) (err error) {
	defer func() { o.recordError(name, err) }()
	start := time.Now()
	files, err := cat.locate(name)
	if err != nil {
		return err
	}
	if files.IsSuite() {
		s, err := cat.loadSuite(name, files, o)
		if err != nil {
			return err
		}
		return inSandbox(ctx, s.labs, o, func(o Options, notes []string) error { return s.run(ctx, o, start, notes) })
	}
	l, err := cat.load(name, o)
	if err != nil {
		return err
	}
	return inSandbox(ctx, []*lab{l}, o, func(o Options, notes []string) error { return l.run(ctx, o, start, notes) })
}

// inSandbox does the work if this process is the sandbox's, and otherwise starts
// the one that is. The work is given the options that can be met, and notes on
// those that were changed.
func inSandbox(ctx context.Context, labs []*lab, o Options, work func(o Options, notes []string) error) error {
	for _, l := range labs {
		if err := l.needOthers(os.Args[1:]); err != nil {
			return err
		}
	}
	var notes []string
	if sandbox.Rootless() && o.Dataplane != "userspace" {
		if o.Dataplane == "ebpf" {
			return needRoot(errors.New("the eBPF data plane needs root"))
		}
		o.Dataplane = "userspace"
		notes = append(notes, "Without root the routers forward in userspace. Run the lab as root to use eBPF.")
	}
	root, err := openKeep(o.Keep)
	if err != nil {
		return err
	}
	if root != nil {
		defer func() { _ = root.Close() }() // each file has been closed
		for _, l := range labs {
			if l.recorder = (&recorder{root: root, folder: "."}); len(labs) > 1 {
				l.recorder.folder = l.Name
			}
		}
	}
	if !sandbox.Inside() {
		code, err := sandbox.Run(ctx, o.Output)
		switch {
		case err != nil || code == 0:
			return explainRefusal(err)
		case code == 1:
			return ErrFailed
		}
		return fmt.Errorf("the lab's process ended with status %d", code)
	}
	if err := sandbox.MountFilesystems(); err != nil {
		return explainRefusal(err)
	}
	return work(o, notes)
}

func (l *lab) run(ctx context.Context, o Options, start time.Time, notes []string) error {
	if err := l.build(ctx, o); err != nil {
		return err
	}
	r, err := l.check(ctx, o, start)
	if err != nil {
		return err
	}
	r.Notes = slices.Concat(r.Notes, notes, l.Notes)
	if !r.Passed && !r.Interrupted {
		r.Notes = append(r.Notes, fmt.Sprintf(`To look around, keep the lab running: "phloem lab up %s", then "lab check" and "lab exec".`, l.given))
	}
	return conclude(r, o)
}

// conclude writes the end of a lab's report, and turns its verdict into an error.
func conclude(r report.Report, o Options) error {
	report.WriteOutcome(o.text(), r)
	return o.publish(r, r.JUnit(), r.Passed)
}

// publish writes an outcome in the forms for programs that were asked for.
func (o Options) publish(document any, junit report.JUnit, passed bool) error {
	if o.JSON && o.Output != nil {
		if err := report.WriteJSON(o.Output, document); err != nil {
			return err
		}
	}
	if o.JUnit != nil {
		if err := junit.Write(o.JUnit); err != nil {
			return fmt.Errorf("writing the JUnit report: %w", err)
		}
	}
	if !passed {
		return ErrFailed
	}
	return nil
}

// recordError gives JUnit an error that came in place of a verdict.
func (o Options) recordError(lab string, err error) {
	if o.JUnit != nil && err != nil && !errors.Is(err, ErrFailed) {
		_ = report.JUnitError(lab, err).Write(o.JUnit) // err is the one to show
	}
}
