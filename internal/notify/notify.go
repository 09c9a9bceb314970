// Package notify wakes a goroutine, and never waits for it.
package notify

// Send fills a channel that has room for one value. Calls before that is received add none.
func Send(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
