#include "textflag.h"
#include "go_asm.h"

// Both widths share these bodies. Each defines the registers V0 to V11, WIDTH
// in bytes, and the instructions whose names differ, before it uses them.

#define SPLAT(value, V) \
	MOVL         $value, AX \
	VMOVD        AX, X0     \
	VPBROADCASTD X0, V

// LINE adds one line of pixels to the sums in V0 to V3. The even and the odd
// pixels are widened in place, so each 32-bit lane stays one block with no shuffle.
#define LINE(a, b) \
	MOVE     a, V4       \
	MOVE     b, V6       \
	VPSRLW   $8, V4, V5  \
	VPSRLW   $8, V6, V7  \
	AND      V10, V4, V4 \
	AND      V10, V6, V6 \
	VPADDW   V4, V0, V0  \
	VPADDW   V5, V0, V0  \
	VPADDW   V6, V1, V1  \
	VPADDW   V7, V1, V1  \
	VPMADDWD V4, V6, V8  \
	VPMADDWD V5, V7, V9  \
	VPADDD   V8, V9, V8  \
	VPADDD   V8, V3, V3  \
	VPMADDWD V4, V4, V4  \
	VPMADDWD V5, V5, V5  \
	VPMADDWD V6, V6, V6  \
	VPMADDWD V7, V7, V7  \
	VPADDD   V4, V5, V4  \
	VPADDD   V6, V7, V6  \
	VPADDD   V4, V6, V4  \
	VPADDD   V4, V2, V2

// SUM_BLOCKS takes the row in DI, its pitch in R8, the pictures in SI and DX, their strides in R10 and R12, and the count in CX.
#define SUM_BLOCKS \
	SHLQ $2, R8             \
	LEAQ (R8)(R8*2), R9     \
	LEAQ (R10)(R10*2), R11  \
	LEAQ (R12)(R12*2), R13  \
	SPLAT(0x00ff00ff, V10)  \
	SPLAT(0x00010001, V11)  \
loop:                           \
	VPXOR X0, X0, X0                \
	VPXOR X1, X1, X1                \
	VPXOR X2, X2, X2                \
	VPXOR X3, X3, X3                \
	LINE((SI), (DX))                \
	LINE((SI)(R10*1), (DX)(R12*1))  \
	LINE((SI)(R10*2), (DX)(R12*2))  \
	LINE((SI)(R11*1), (DX)(R13*1))  \
	VPMADDWD V11, V0, V0            \
	VPMADDWD V11, V1, V1            \
	MOVE     V0, (DI)               \
	MOVE     V1, (DI)(R8*1)         \
	MOVE     V2, (DI)(R8*2)         \
	MOVE     V3, (DI)(R9*1)         \
	ADDQ     $WIDTH, SI             \
	ADDQ     $WIDTH, DX             \
	ADDQ     $WIDTH, DI             \
	SUBQ     $(WIDTH/4), CX         \
	JNZ      loop

// WINDOW adds up one moment, at an offset into the rows, over the four blocks of each window.
#define WINDOW(offset, V) \
	MOVE   (SI)(offset*1), V     \
	VPADDD 4(SI)(offset*1), V, V \
	VPADDD (DX)(offset*1), V, V  \
	VPADDD 4(DX)(offset*1), V, V

// SCORE_WINDOWS takes the rows in SI and DX, their pitch in R8 and the count in CX. It leaves each lane's total in V9.
#define SCORE_WINDOWS \
	XORQ  BX, BX          \
	SHLQ  $2, R8          \
	LEAQ  (R8)(R8*1), R9  \
	LEAQ  (R8)(R8*2), R10 \
	SPLAT(const_c1, V10)  \
	SPLAT(const_c2, V11)  \
	VPXOR X9, X9, X9      \
loop:                         \
	WINDOW(BX, V0)        \
	WINDOW(R8, V1)        \
	WINDOW(R9, V2)        \
	WINDOW(R10, V3)       \
	VPMADDWD  V0, V1, V4  \ // ab; a sum of 64 pixels fits 15 bits
	VPMADDWD  V0, V0, V0  \
	VPMADDWD  V1, V1, V1  \
	VPADDD    V0, V1, V0  \ // a² + b²
	VPADDD    V4, V4, V4  \ // 2ab
	VPSLLD    $6, V2, V2  \
	VPSLLD    $7, V3, V3  \
	VPSUBD    V0, V2, V2  \ // variance
	VPSUBD    V4, V3, V3  \ // twice the covariance
	VPADDD    V10, V4, V4 \
	VPADDD    V11, V3, V3 \
	VPADDD    V10, V0, V0 \
	VPADDD    V11, V2, V2 \
	VCVTDQ2PS V4, V4      \
	VCVTDQ2PS V3, V3      \
	VCVTDQ2PS V0, V0      \
	VCVTDQ2PS V2, V2      \
	VMULPS    V4, V3, V3  \
	VMULPS    V0, V2, V2  \
	VDIVPS    V2, V3, V3  \
	VADDPS    V3, V9, V9  \
	ADDQ      $WIDTH, SI  \
	ADDQ      $WIDTH, DX  \
	SUBQ      $(WIDTH/4), CX \
	JNZ       loop

// TOTAL adds the eight lanes of Y9 into the first.
#define TOTAL \
	VEXTRACTF128 $1, Y9, X0 \
	VADDPS       X0, X9, X9 \
	VHADDPS      X9, X9, X9 \
	VHADDPS      X9, X9, X9

#define WIDTH 32
#define MOVE VMOVDQU
#define AND VPAND
#define V0 Y0
#define V1 Y1
#define V2 Y2
#define V3 Y3
#define V4 Y4
#define V5 Y5
#define V6 Y6
#define V7 Y7
#define V8 Y8
#define V9 Y9
#define V10 Y10
#define V11 Y11

TEXT ·sumBlocksAVX2(SB), NOSPLIT, $0-56
	MOVQ row+0(FP), DI
	MOVQ pitch+8(FP), R8
	MOVQ a+16(FP), SI
	MOVQ aStride+24(FP), R10
	MOVQ b+32(FP), DX
	MOVQ bStride+40(FP), R12
	MOVQ count+48(FP), CX
	SUM_BLOCKS
	VZEROUPPER
	RET

TEXT ·scoreWindowsAVX2(SB), NOSPLIT, $0-36
	MOVQ  above+0(FP), SI
	MOVQ  below+8(FP), DX
	MOVQ  pitch+16(FP), R8
	MOVQ  count+24(FP), CX
	SCORE_WINDOWS
	TOTAL
	VZEROUPPER
	MOVSS X9, ret+32(FP)
	RET

#undef WIDTH
#undef MOVE
#undef AND
#undef V0
#undef V1
#undef V2
#undef V3
#undef V4
#undef V5
#undef V6
#undef V7
#undef V8
#undef V9
#undef V10
#undef V11

#define WIDTH 64
#define MOVE VMOVDQU32
#define AND VPANDD
#define V0 Z0
#define V1 Z1
#define V2 Z2
#define V3 Z3
#define V4 Z4
#define V5 Z5
#define V6 Z6
#define V7 Z7
#define V8 Z8
#define V9 Z9
#define V10 Z10
#define V11 Z11

TEXT ·sumBlocksAVX512(SB), NOSPLIT, $0-56
	MOVQ row+0(FP), DI
	MOVQ pitch+8(FP), R8
	MOVQ a+16(FP), SI
	MOVQ aStride+24(FP), R10
	MOVQ b+32(FP), DX
	MOVQ bStride+40(FP), R12
	MOVQ count+48(FP), CX
	SUM_BLOCKS
	VZEROUPPER
	RET

TEXT ·scoreWindowsAVX512(SB), NOSPLIT, $0-36
	MOVQ  above+0(FP), SI
	MOVQ  below+8(FP), DX
	MOVQ  pitch+16(FP), R8
	MOVQ  count+24(FP), CX
	SCORE_WINDOWS
	VEXTRACTF64X4 $1, Z9, Y0
	VADDPS Y0, Y9, Y9
	TOTAL
	VZEROUPPER
	MOVSS X9, ret+32(FP)
	RET
