package joining

import "testing"

// A node that returns through its remembered peers has no bootstrap address, and may still be told to ask again.
func TestGreetingWithoutABootstrapAddressReportsNothing(t *testing.T) {
	if failures, reached := New(nil, Config{}).Greet(t.Context()); reached || len(failures) > 0 {
		t.Errorf("the failures are %v, and a peer was reached: %v", failures, reached)
	}
}
