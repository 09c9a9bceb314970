package nimpim_test

import (
	"slices"
	"testing"
	"time"
)

// fork has the receivers' routers P and Q behind N, which the sender's router S reaches by X or, for more, by Y.
func fork(t *testing.T, more string) *rig {
	r := newRig(t, "SX XN SY YN NP NQ S+ P+ Q+ "+more)
	r.cost('S', "SY", 20)
	return r
}

func (r *rig) path(letter rune) string { return r.letters(r.flow(letter, r.hosts["S"].Addr).Path...) }

// sendWhileMoving allows a loss for as long as N's join takes to cross two links and be accepted,
// which is at most 20 ms. The old branch is pruned at once.
func (r *rig) sendWhileMoving(to string) {
	r.t.Helper()
	stream := r.hosts["S"].Stream(group, 500, 2*time.Millisecond)
	r.settle()
	if lost, duplicates := stream.On(r.links[to]); lost > 10 || duplicates > 0 {
		r.t.Errorf("%d packets are lost and %d repeated", lost, duplicates)
	}
}

func TestAPolicyMovesTheBranchOntoWhichItsJoinSplices(t *testing.T) {
	r := fork(t, "")
	r.exclude('Q', "X")
	r.begin().join("P")
	r.want("before", r.send("S", "P"), "[SX XN NP S P]")
	r.join("Q")
	r.sendWhileMoving("P")
	r.want("with the policy", r.send("S", "P", "Q"), "[SY YN NP NQ S P Q]")
	r.exclude('Q', "")
	r.reload('Q')
	r.want("without it", r.send("S", "P", "Q"), "[SX XN NP NQ S P Q]")
}

func TestARefusedJoinFindsARouteThatSuitsBothPolicies(t *testing.T) {
	r := fork(t, "SZ ZN")
	r.cost('S', "SZ", 30)
	r.exclude('P', "X")
	r.exclude('Q', "Y")
	r.begin().join("P", "Q")
	r.want("a refusal", slices.Contains(r.dialogue(), "N>P refuse policy"), true)
	r.send("S", "P", "Q")
	r.want("the paths", []string{r.path('P'), r.path('Q')}, "[SZN SZN]")
}

func TestARefusedJoinGoesAroundTheSplice(t *testing.T) {
	r := fork(t, "YP")
	r.cost('Y', "YP", 100)
	r.exclude('P', "X")
	r.exclude('Q', "Y")
	r.begin().join("P", "Q")
	r.send("S", "P", "Q")
	r.want("the paths", []string{r.path('P'), r.path('Q')}, "[SY SXN]")
}

func TestAJoinThatNoRouteSuitsStaysRefusedUntilTheOtherLeaves(t *testing.T) {
	r := fork(t, "")
	r.exclude('P', "X")
	r.exclude('Q', "Y")
	r.begin().join("P", "Q")
	r.want("the links with data", r.send("S", "Q"), "[SX XN NQ S Q]")
	_, causes := r.explain('P', shared)
	r.want("problems", slices.Compact(causes), "[policy]")
	r.hosts["Q"].Leave(group)
	r.settle()
	r.sendWhileMoving("P")
	r.want("the links with data", r.send("S", "P"), "[SY YN NP S P]")
}

func TestASourceThatOnlyAnExcludedRouterReachesIsNotTakenFromTheSharedTree(t *testing.T) {
	r := newRig(t, "TR TX XS S+ R+")
	r.exclude('R', "X")
	r.begin().join("R")
	r.send("S")
	r.want("the links with data", r.send("S"), "[S]")
	_, causes := r.explain('R', r.hosts["S"].Addr)
	r.want("problems", causes, "[policy]")
}

func TestRoutersOnALANFollowTheStricterPolicyAndHaveOneForwarder(t *testing.T) {
	r := newRig(t, "SX SY XYPQ S+ P+ Q+")
	r.exclude('Q', "X")
	r.begin().join("P", "Q")
	r.send("S", "P", "Q")
	r.want("the links with data", r.send("S", "XYPQ", "P", "Q"), "[SY XYPQ S P Q]")
}

func TestAPathThatKeepsChangingDoesNotPutOffARefresh(t *testing.T) {
	r := fork(t, "")
	r.begin().join("P", "Q")
	for i := range 10 {
		r.exclude('Q', []string{"X", ""}[i%2])
		r.reload('Q')
		stream := r.hosts["S"].Stream(group, 30, time.Second)
		r.Run(31 * time.Second)
		if lost, _ := stream.On(r.links["P"]); lost > 0 {
			t.Fatalf("by %v %d packets are lost", r.Now(), lost)
		}
	}
}
