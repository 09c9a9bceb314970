package expect

import (
	"testing"
	"time"
)

func TestOnlyASendStraightAfterAJoinWaitsForItsTree(t *testing.T) {
	const send, lossy = "send: {from: h1, group: 239.1.1.1", ", allow: {lost: 3, reason: the join takes time}"
	waits := TreeWait{Timeout: 30 * time.Second}
	// Each case comes after a join of 239.1.1.1 with no wait.
	for name, c := range map[string]struct {
		steps []string
		want  TreeWait
	}{
		"straight after":        {[]string{send + "}"}, waits},
		"with its own timeout":  {[]string{"{timeout: 2s, " + send + "}}"}, TreeWait{Timeout: 2 * time.Second}},
		"after another group's": {[]string{"join: {hosts: h2, group: 239.2.2.2}", "send: {from: h1, group: 239.2.2.2}", send + "}"}, waits},
		"with a later fault":    {[]string{send + lossy + ", during: {kill: r2}}"}, waits},
		"after a wait":          {[]string{"wait: {neighbors: {count: 0}}", send + "}"}, TreeWait{}},
		"after a fault":         {[]string{"kill: r2", send + "}"}, TreeWait{}},
		"the second stream":     {[]string{send + "}", send + "}"}, TreeWait{}},
		"with a warm-up":        {[]string{send + ", warm-up: 5s}"}, TreeWait{}},
		"told not to":           {[]string{send + ", wait-for-tree: false}"}, TreeWait{}},
		"allowing for loss":     {[]string{send + lossy + "}"}, TreeWait{Timeout: 30 * time.Second, AllowsLoss: true}},
		"told to":               {[]string{"kill: r2", send + lossy + ", wait-for-tree: true}"}, waits},
	} {
		plan, err := read(c.steps...)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if got := plan.Steps[len(plan.Steps)-1].Action.(Send).Tree; got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}
