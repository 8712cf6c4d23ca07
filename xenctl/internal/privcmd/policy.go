package privcmd

import "slices"

// featureWords says where each word of Xen's featureset is in a CPU policy, which is
// what CPUID and a few MSRs show a guest. The order is Xen's, and only ever grows.
var featureWords = [...]struct{ leaf, subleaf, register uint32 }{
	{1, noSubleaf, edx}, {1, noSubleaf, ecx}, {0x80000001, noSubleaf, edx}, {0x80000001, noSubleaf, ecx},
	{0xd, 1, eax}, {7, 0, ebx}, {7, 0, ecx}, {0x80000007, noSubleaf, edx}, {0x80000008, noSubleaf, ebx},
	{7, 0, edx}, {7, 1, eax}, {0x80000021, noSubleaf, eax}, {7, 1, ebx}, {7, 2, edx}, {7, 1, ecx}, {7, 1, edx},
	{archCapabilities, msr, eax}, {archCapabilities, msr, ebx}, {0x80000021, noSubleaf, ecx},
}

const (
	eax, ebx, ecx, edx = 0, 1, 2, 3
	noSubleaf          = 0xffffffff
	// An MSR is filed as a leaf with this subleaf, and its two halves as eax and ebx.
	msr              = 0xfffffffe
	archCapabilities = 0x10a

	leafSize, msrSize = 24, 16
)

// HostFeatures returns the features that Xen can give a guest of any type. It drops all others
// from a guest that arrives, without a word.
func (c *Conn) HostFeatures() ([]uint32, error) {
	const getCPUPolicy, pvMax, hvmMax = 29, 2, 3
	c.mu.Lock()
	defer c.mu.Unlock()
	features := make([]uint32, len(featureWords))
	var errs []error
	for _, policy := range []uint32{pvMax, hvmMax} {
		op := c.sysctl(getCPUPolicy)
		le.PutUint32(op, policy)
		if err := c.addPolicy(features, sysctlCall, op[4:], op[16:]); err != nil {
			errs = append(errs, err)
		}
	}
	if len(errs) == 2 { // Xen can be built without one type
		return nil, errs[0]
	}
	return features, nil
}

// DomainFeatures returns the features that a domain has been given.
func (c *Conn) DomainFeatures(domain uint16) ([]uint32, error) {
	const getCPUPolicy = 82
	c.mu.Lock()
	defer c.mu.Unlock()
	features, op := make([]uint32, len(featureWords)), c.domctl(getCPUPolicy, domain)
	return features, c.addPolicy(features, domctlCall, op, op[8:])
}

// addPolicy completes a request with its two counts and two buffers, and adds the answer's features.
func (c *Conn) addPolicy(features []uint32, hypercall uint64, counts, buffers []byte) error {
	leaves, msrs := c.data[:2*PageSize], c.data[2*PageSize:]
	le.PutUint32(counts, uint32(len(leaves)/leafSize))
	le.PutUint32(counts[4:], uint32(len(msrs)/msrSize))
	le.PutUint64(buffers, address(leaves))
	le.PutUint64(buffers[8:], address(msrs))
	if err := c.call(hypercall); err != nil {
		return err
	}
	add := func(leaf, subleaf uint32, registers []byte) {
		for i, word := range featureWords {
			if word.leaf == leaf && word.subleaf == subleaf {
				features[i] |= le.Uint32(registers[4*word.register:])
			}
		}
	}
	for entry := range slices.Chunk(leaves[:le.Uint32(counts)*leafSize], leafSize) {
		add(le.Uint32(entry), le.Uint32(entry[4:]), entry[8:])
	}
	for entry := range slices.Chunk(msrs[:le.Uint32(counts[4:])*msrSize], msrSize) {
		add(le.Uint32(entry), msr, entry[8:])
	}
	return nil
}
