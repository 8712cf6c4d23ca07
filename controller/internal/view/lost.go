package view

import (
	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/decide/compat"
)

// whyLost says what became of a lost VM, and how to deal with it.
func whyLost(vm *picture.VM) *reason.Reason {
	return reason.Lost.With(vm.Name, vm.Record.FailedHost, compat.ShellWord(vm.Name))
}
