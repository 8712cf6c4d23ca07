package capbench

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"slices"
)

// Types of the ELF notes that Xen's loader reads, from its public header elfnote.h.
const (
	noteEntry       = 1
	noteVirtBase    = 3
	notePaddrOffset = 4
	noteXenVersion  = 5
	noteLoader      = 8
	notePhys32Entry = 18
)

const loadAddress, pageSize = 1 << 20, 4096

// spinKernel does nothing but jump to itself. It boots as PVH or as PV, since
// that instruction is the same in both modes.
func spinKernel() []byte { return kernelImage([]byte{0xeb, 0xfe}) }

// pulseKernel, for PVH only, spins for 2^31 ns of CPU time, sleeps for 2^32 ns, and starts again.
func pulseKernel(cpuVendor string) []byte {
	const (
		runstate = loadAddress + pageSize/2 // a vcpu_runstate_info: the time of entry at 4, the running time at 12
		poll     = runstate + 64            // a sched_poll with no ports: the deadline at 8
	)
	hypercall := []byte{0x0f, 0x01, 0xc1} // vmcall
	if cpuVendor == "AuthenticAMD" || cpuVendor == "HygonGenuine" {
		hypercall[2] = 0xd9 // vmmcall
	}
	op := func(code byte, operand uint32) []byte { return binary.LittleEndian.AppendUint32([]byte{code}, operand) }
	const setEAX, setECX, setEDX, setEBX, load, store, add = 0xb8, 0xb9, 0xba, 0xbb, 0xa1, 0xa3, 0x05
	backToStart := func(code []byte, jump byte) []byte { return append(code, jump, byte(-len(code)-2)) }

	code := slices.Concat(
		op(setEAX, 24), op(setEBX, 4), op(setECX, 0), op(setEDX, runstate), hypercall, // VCPUOP_get_runstate_info
		op(load, runstate+12), []byte{0x31, 0xe8}, // xor eax, ebp
	)
	code = slices.Concat(
		backToStart(code, 0x79), // jns, until the top bit flips
		[]byte{0xf7, 0xd5},      // not ebp
		op(load, runstate+4), op(store, poll+8), op(load, runstate+8), op(add, 1), op(store, poll+12),
		op(setEAX, 29), op(setEBX, 3), op(setECX, poll), hypercall, // SCHEDOP_poll
	)
	return kernelImage(backToStart(code, 0xeb)) // jmp
}

// kernelImage wraps x86 code in an ELF file that Xen can boot.
func kernelImage(code []byte) []byte {
	order := binary.LittleEndian
	var notes []byte
	note := func(kind uint32, value []byte) {
		notes, _ = binary.Append(notes, order, []uint32{4, uint32(len(value)), kind})
		notes = append(append(notes, "Xen\x00"...), value...)
		notes = append(notes, make([]byte, -len(notes)&3)...)
	}
	note(noteLoader, []byte("generic\x00"))
	note(noteXenVersion, []byte("xen-3.0\x00"))
	note(noteVirtBase, order.AppendUint64(nil, 0))
	note(notePaddrOffset, order.AppendUint64(nil, 0))
	note(noteEntry, order.AppendUint64(nil, loadAddress))
	note(notePhys32Entry, order.AppendUint32(nil, loadAddress))

	headerSize, segmentSize := binary.Size(elf.Header64{}), binary.Size(elf.Prog64{})
	var image bytes.Buffer
	for _, part := range []any{
		elf.Header64{
			Ident: [elf.EI_NIDENT]byte{0x7f, 'E', 'L', 'F', byte(elf.ELFCLASS64), byte(elf.ELFDATA2LSB), byte(elf.EV_CURRENT)},
			Type:  uint16(elf.ET_EXEC), Machine: uint16(elf.EM_X86_64), Version: uint32(elf.EV_CURRENT), Entry: loadAddress,
			Phoff: uint64(headerSize), Ehsize: uint16(headerSize), Phentsize: uint16(segmentSize), Phnum: 2,
			Shentsize: uint16(binary.Size(elf.Section64{})),
		},
		elf.Prog64{
			Type: uint32(elf.PT_LOAD), Flags: uint32(elf.PF_R | elf.PF_W | elf.PF_X), Off: pageSize, Vaddr: loadAddress, Paddr: loadAddress,
			Filesz: uint64(len(code)), Memsz: pageSize, Align: pageSize,
		},
		elf.Prog64{Type: uint32(elf.PT_NOTE), Off: uint64(headerSize + 2*segmentSize), Filesz: uint64(len(notes)), Align: 4},
		notes,
	} {
		_ = binary.Write(&image, order, part)
	}
	image.Write(make([]byte, pageSize-image.Len()))
	return append(image.Bytes(), code...)
}
