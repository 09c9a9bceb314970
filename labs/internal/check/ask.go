package check

import (
	"context"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
)

// Ask returns the answer of each router that no step has ended.
func (c *Checker) Ask(ctx context.Context, topic status.Topic) (map[string]status.Report, error) {
	answers := map[string]status.Report{}
	for _, r := range c.routers {
		if r.ended {
			continue
		}
		answer, err := r.show(ctx, control.Query{Topic: topic})
		if err != nil {
			return nil, err
		}
		answers[r.name] = answer
	}
	return answers, nil
}
