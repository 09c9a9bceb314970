package runner

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/phloem-router/phloem/internal/progress"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/deploy"
	"github.com/phloem-router/phloem/labs/internal/folder"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/suite"
)

// A batch is a suite whose labs have all been read and found good.
type batch struct {
	*suite.Suite
	name string
	// labs holds the lab of each case.
	labs []*lab
}

// caseName returns the name by which a user would run a suite's lab.
func (cat Catalog) caseName(dir string, c suite.Case) string {
	if slices.Contains(cat.Names(), c.Lab) || filepath.IsAbs(c.Lab) {
		return c.Lab
	}
	path := folder.Join(dir, c.Lab)
	if slices.Contains(cat.Names(), path) {
		return "./" + path
	}
	return path
}

func (cat Catalog) loadSuite(name string, files folder.Folder, o Options) (*batch, error) {
	s, err := suite.Read(files)
	if err != nil {
		return nil, err
	}
	b := &batch{Suite: s, name: name}
	for _, c := range s.Cases {
		l, err := cat.load(cat.caseName(name, c), o)
		if err == nil {
			err = b.admit(l)
		}
		if err != nil {
			// The file is wrong and not the command line, so ErrNotFound is not passed on.
			return nil, fmt.Errorf("%s: case %s: %s", files.Name(folder.SuiteFile), c.Name, err.Error())
		}
	}
	return b, nil
}

func (b *batch) admit(l *lab) error {
	if slices.ContainsFunc(b.labs, func(other *lab) bool { return other.Name == l.Name }) {
		return fmt.Errorf("an earlier case's lab is also called %s; give each topology its own name", l.Name)
	}
	for _, role := range b.Roles {
		if n := l.Node(role); n == nil || !n.IsRouter() {
			return fmt.Errorf("lab %s has no router %s, which roles names", l.Name, role)
		}
	}
	b.labs = append(b.labs, l)
	return nil
}

func (b *batch) run(ctx context.Context, o Options, start time.Time, notes []string) error {
	report.WriteHeading(o.text(), "Suite "+b.name, b.Summary)
	m := report.Matrix{Suite: b.name, Labs: []report.Report{}}
	var advice []string
	var wave []trial
	for i, c := range b.Cases {
		if i%waveSize == 0 {
			last := min(i+waveSize, len(b.labs))
			end := progress.Begin(o.Progress, fmt.Sprintf("Labs %d to %d of %d", i+1, last, len(b.labs)))
			wave = tryWave(ctx, b.labs[i:last], o.Dataplane)
			end()
		}
		t := wave[i%waveSize]
		if m.Rows = append(m.Rows, b.rows(c, t)...); t.err == nil {
			m.Labs = append(m.Labs, t.report)
		}
		for _, note := range t.report.Notes {
			if !slices.Contains(notes, note) {
				notes = append(notes, note)
			}
		}
		if errors.Is(t.err, errInterrupted) || t.report.Interrupted {
			m.Interrupted = true
			continue
		}
		report.WriteLine(o.text(), "", t.report.Passed, status.SecondsOf(t.took), "Case "+c.Name+", lab "+t.Name)
		if !t.report.Passed && advice == nil {
			advice = []string{fmt.Sprintf(`To see one case step by step: "phloem lab run %s".`, t.given)}
		}
	}
	m.Seconds, m.Notes = status.SecondsOf(time.Since(start)), slices.Concat(notes, advice)
	m.Conclude()
	report.WriteMatrix(o.text(), m)
	return o.publish(m, m.JUnit(), m.Passed)
}

// rows gives each of a lab's parts a row, or the whole lab one if it has none.
func (b *batch) rows(c suite.Case, t trial) []report.Row {
	roles := []report.Role{}
	for _, name := range b.Roles {
		roles = append(roles, report.Role{Router: name, Software: t.Node(name).Runs()})
	}
	parts := t.plan.Parts()
	if len(parts) == 0 {
		parts = []string{""}
	}
	var rows []report.Row
	for _, part := range parts {
		row := report.Row{Case: c.Name, Lab: t.Name, Mode: part, Roles: roles, Trace: []report.Passage{}}
		if t.err != nil {
			row.Problem = t.err.Error()
		} else {
			row.Judge(t.report, t.plan.StepsFor(part))
		}
		rows = append(rows, row)
	}
	return rows
}

// waveSize is how many of a suite's labs are up at once. A check mostly waits,
// so this saves time even on one CPU.
const waveSize = 4

// A trial is the outcome of one lab: a report, or the error that came instead.
type trial struct {
	*lab
	report report.Report
	err    error
	took   time.Duration
}

// tryWave builds all the labs before it checks any, and removes none before it
// has checked all. Routers that start would take the CPU from those on trial.
func tryWave(ctx context.Context, labs []*lab, dataplane string) []trial {
	start, trials := time.Now(), make([]trial, len(labs))
	for i, l := range labs {
		if trials[i].lab = l; ctx.Err() != nil {
			trials[i].err = errInterrupted
		}
	}
	together := func(do func(*trial)) {
		var group sync.WaitGroup
		for i := range trials {
			if t := &trials[i]; t.err == nil {
				group.Go(func() { do(t); t.took = time.Since(start) })
			}
		}
		group.Wait()
	}
	together(func(t *trial) { t.err = t.build(ctx, Options{Dataplane: dataplane}) })
	together(func(t *trial) { t.report, t.err = t.check(ctx, Options{}, start) })
	for _, l := range labs {
		// This only makes room for the next wave: the sandbox's end removes all.
		if ctx.Err() == nil {
			_ = deploy.Discard(l.Name)
		}
	}
	return trials
}
