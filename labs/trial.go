package labs

import (
	"context"
	"fmt"
	"iter"
	"sync"
	"time"

	"github.com/phloem-router/phloem/internal/progress"
	"github.com/phloem-router/phloem/labs/internal/deploy"
	"github.com/phloem-router/phloem/labs/internal/report"
)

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

// tryAll yields the labs' outcomes in their order.
func tryAll(ctx context.Context, labs []*lab, o Options) iter.Seq2[int, trial] {
	return func(yield func(int, trial) bool) {
		for first := 0; first < len(labs); first += waveSize {
			last := min(first+waveSize, len(labs))
			end := progress.Begin(o.Progress, fmt.Sprintf("Labs %d to %d of %d", first+1, last, len(labs)))
			wave := tryWave(ctx, labs[first:last], o.Dataplane)
			end()
			for i, t := range wave {
				if !yield(first+i, t) {
					return
				}
			}
		}
	}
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
