package report

import (
	"strings"
	"testing"
)

func TestTextFromFilesAndLogsCannotDriveTheTerminal(t *testing.T) {
	const hostile = "a\x1b[2J\rb\u202e"
	step := Step{
		Name: hostile, Error: hostile, During: []Step{{Name: hostile}}, Deliveries: []Delivery{{Problem: hostile}},
		Allow: &Allowance{Reason: hostile}, Expect: []Finding{{Found: []string{hostile}}},
	}
	var out strings.Builder
	WriteHeading(&out, "lab", hostile)
	WriteStep(&out, 1, step)
	WriteOutcome(&out, Report{Dataplane: hostile, Routers: []Router{{Log: []string{hostile}}}, Steps: []Step{step}, Notes: []string{hostile}})
	if text := out.String(); strings.ContainsAny(text, "\x1b\r\u202e") || strings.Count(text, `a\x1b[2J\rb\u202e`) != 10 {
		t.Errorf("got %q", text)
	}
}

func TestRoutersOnDifferentPlanesAreMixed(t *testing.T) {
	ebpf, userspace := Router{Dataplane: "ebpf"}, Router{Dataplane: "userspace"}
	for want, routers := range map[string][]Router{"ebpf": {ebpf, ebpf}, "mixed": {ebpf, userspace, ebpf}, "none": nil} {
		if got := Dataplane(routers); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
