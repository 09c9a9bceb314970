// Package dice is the engine's seeded source of chance.
package dice

import (
	"math/rand/v2"
	"time"
)

// Dice gives the same throws for the same seed.
type Dice struct{ *rand.Rand }

// New returns dice for a seed.
func New(seed uint64) Dice { return Dice{rand.New(rand.NewPCG(seed, 0))} }

// Between is the specifications' rand(low, high).
func (d Dice) Between(low, high time.Duration) time.Duration {
	return low + time.Duration(d.Int64N(int64(high-low)+1))
}
