#include "textflag.h"
#include "go_asm.h"

// Go's assembler lacks these instructions. They take register numbers, the destination last.
#define OP(code, m, n, d) WORD $(code | m<<16 | n<<5 | d)
#define UMULL_LOW(m, n, d) OP(0x2E20C000, m, n, d)
#define UMULL_HIGH(m, n, d) OP(0x6E20C000, m, n, d)
#define UADALP_BYTES(n, d) OP(0x6E206800, 0, n, d)
#define UADALP_HALVES(n, d) OP(0x6E606800, 0, n, d)
#define UADDLP_HALVES(n, d) OP(0x6E602800, 0, n, d)
#define MUL_4S(m, n, d) OP(0x4EA09C00, m, n, d)
#define SCVTF_4S(n, d) OP(0x4E21D800, 0, n, d)
#define FMUL_4S(m, n, d) OP(0x6E20DC00, m, n, d)
#define FDIV_4S(m, n, d) OP(0x6E20FC00, m, n, d)
#define FADD_4S(m, n, d) OP(0x4E20D400, m, n, d)
#define FADDP_4S(m, n, d) OP(0x6E20D400, m, n, d)

// PRODUCT adds the products of the bytes of two registers, in pairs, to those for the low and the high eight.
#define PRODUCT(m, n, low, high) \
	UMULL_LOW(m, n, 8)    \
	UMULL_HIGH(m, n, 9)   \
	UADALP_HALVES(8, low) \
	UADALP_HALVES(9, high)

// LINE adds 16 pixels at R7 and R8 to the sums in V0 to V5, and moves down a line.
#define LINE \
	VLD1.P (R7)(R3), [V6.B16] \
	VLD1.P (R8)(R5), [V7.B16] \
	UADALP_BYTES(6, 0)        \
	UADALP_BYTES(7, 1)        \
	PRODUCT(6, 6, 2, 4)       \
	PRODUCT(7, 7, 2, 4)       \
	PRODUCT(6, 7, 3, 5)

#define CLEAR(V) VEOR V.B16, V.B16, V.B16

TEXT ·sumBlocksNEON(SB), NOSPLIT, $0-56
	MOVD row+0(FP), R0
	MOVD pitch+8(FP), R1
	MOVD a+16(FP), R2
	MOVD aStride+24(FP), R3
	MOVD b+32(FP), R4
	MOVD bStride+40(FP), R5
	MOVD count+48(FP), R6
	LSL  $2, R1

loop:
	CLEAR(V0)
	CLEAR(V1)
	CLEAR(V2)
	CLEAR(V3)
	CLEAR(V4)
	CLEAR(V5)
	MOVD   R2, R7
	MOVD   R4, R8
	LINE
	LINE
	LINE
	LINE
	UADDLP_HALVES(0, 0)
	UADDLP_HALVES(1, 1)
	VADDP  V4.S4, V2.S4, V2.S4
	VADDP  V5.S4, V3.S4, V3.S4
	MOVD   R0, R7
	VST1.P [V0.S4], (R7)(R1)
	VST1.P [V1.S4], (R7)(R1)
	VST1.P [V2.S4], (R7)(R1)
	VST1   [V3.S4], (R7)
	ADD    $16, R0
	ADD    $16, R2
	ADD    $16, R4
	SUBS   $4, R6
	BNE    loop
	RET

// WINDOW adds up the moment at R4 and R5 over the four blocks of each window, and moves to the next moment.
#define WINDOW(V) \
	FMOVQ (R4), F4            \
	FMOVQ 4(R4), F5           \
	FMOVQ (R5), F6            \
	FMOVQ 4(R5), F7           \
	VADD  V4.S4, V5.S4, V4.S4 \
	VADD  V6.S4, V7.S4, V6.S4 \
	VADD  V4.S4, V6.S4, V.S4  \
	ADD   R2, R4              \
	ADD   R2, R5

TEXT ·scoreWindowsNEON(SB), NOSPLIT, $0-36
	MOVD above+0(FP), R0
	MOVD below+8(FP), R1
	MOVD pitch+16(FP), R2
	MOVD count+24(FP), R3
	LSL  $2, R2
	MOVD $const_c1, R4
	VDUP R4, V10.S4
	MOVD $const_c2, R4
	VDUP R4, V11.S4
	CLEAR(V9)

loop:
	MOVD R0, R4
	MOVD R1, R5
	WINDOW(V0)
	WINDOW(V1)
	WINDOW(V2)
	WINDOW(V3)
	MUL_4S(0, 1, 4)
	MUL_4S(0, 0, 0)
	MUL_4S(1, 1, 1)
	VADD V0.S4, V1.S4, V0.S4  // a² + b²
	VADD V4.S4, V4.S4, V4.S4  // 2ab
	VSHL $6, V2.S4, V2.S4
	VSHL $7, V3.S4, V3.S4
	VSUB V0.S4, V2.S4, V2.S4  // variance
	VSUB V4.S4, V3.S4, V3.S4  // twice the covariance
	VADD V10.S4, V4.S4, V4.S4
	VADD V11.S4, V3.S4, V3.S4
	VADD V10.S4, V0.S4, V0.S4
	VADD V11.S4, V2.S4, V2.S4
	SCVTF_4S(4, 4)
	SCVTF_4S(3, 3)
	SCVTF_4S(0, 0)
	SCVTF_4S(2, 2)
	FMUL_4S(4, 3, 3)
	FMUL_4S(0, 2, 2)
	FDIV_4S(2, 3, 3)
	FADD_4S(3, 9, 9)
	ADD  $16, R0
	ADD  $16, R1
	SUBS $4, R3
	BNE  loop

	FADDP_4S(9, 9, 9)
	FADDP_4S(9, 9, 9)
	FMOVS F9, ret+32(FP)
	RET
