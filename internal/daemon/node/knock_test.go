package node

import (
	"context"
	"net"
	"testing"
)

func TestAMachineAnswersAKnockWithOrWithoutItsAgent(t *testing.T) {
	// It never accepts, like an agent that is hung.
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	address := listener.Addr().String()
	if !knock(t.Context(), address) {
		t.Error("a port that is open did not answer")
	}
	_ = listener.Close()
	if !knock(t.Context(), address) {
		t.Error("a refusal was no answer")
	}
	late, cancel := context.WithTimeout(t.Context(), 0)
	defer cancel()
	if knock(late, address) {
		t.Error("a timeout was an answer")
	}
}
