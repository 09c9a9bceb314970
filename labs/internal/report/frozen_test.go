package report

import (
	"testing"

	"github.com/phloem-router/phloem/internal/testenv/frozen"
)

func TestReportsKeepTheirFields(t *testing.T) {
	frozen.Keep(t, "json", frozen.JSON(map[string]any{"report": Report{}, "matrix": Matrix{}, "trace": Trace{}}))
}
