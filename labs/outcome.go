package labs

import (
	"errors"
	"fmt"

	"github.com/phloem-router/phloem/labs/internal/report"
)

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
func (o Options) recordError(lab string, err error) error {
	if o.JUnit != nil && err != nil && !errors.Is(err, ErrFailed) {
		_ = report.JUnitError(lab, err).Write(o.JUnit) // err is the one to show
	}
	return err
}
