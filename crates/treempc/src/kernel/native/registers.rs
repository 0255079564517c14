//! Assigns vector registers in one pass. When none is free, the value whose next use is farthest gives way.

use std::cmp::Reverse;

use super::assembler::{Assembler, Fused, Operand, Register};
use crate::kernel::call::Call;
use crate::kernel::tape::{Op, POOL, Place, SCRATCH, Slots, Step, Tape, Value};

const REGISTERS: usize = 16;
const NEVER: u32 = u32::MAX;

struct Allocator {
    assembler: Assembler,
    slots: Slots,
    /// By value.
    homes: Vec<Option<Place>>,
    registers: Vec<Option<Register>>,
    next_uses: Vec<u32>,
    /// By register.
    held: [Option<Value>; REGISTERS],
    /// The present step, and its operands, which must not give way.
    now: u32,
    pinned: [Value; 3],
}

/// The machine code, and the length of its scratch bank.
pub(super) fn emit(tape: &Tape, calls: &[Call]) -> (Vec<u8>, usize) {
    let mut next_uses = vec![NEVER; tape.homes.len()];
    let mut uses_after = vec![[NEVER; 3]; tape.steps.len()];
    for (now, step) in tape.steps.iter().enumerate().rev() {
        uses_after[now].iter_mut().zip(step.operands()).for_each(|(after, &operand)| *after = next_uses[operand]);
        step.operands().iter().for_each(|&operand| next_uses[operand] = now as u32);
    }
    let mut allocator = Allocator {
        assembler: Assembler::begin(banks_by_use(tape)),
        slots: tape.slots(),
        homes: tape.homes.clone(),
        registers: vec![None; tape.homes.len()],
        next_uses,
        held: [None; REGISTERS],
        now: 0,
        pinned: [0; 3],
    };
    for (now, (step, after)) in tape.steps.iter().zip(uses_after).enumerate() {
        allocator.now = now as u32;
        step.operands().iter().zip(after).for_each(|(&operand, next)| allocator.next_uses[operand] = next);
        match *step {
            Step::Compute { op, operands, result } => allocator.compute(op, operands, result),
            Step::Store { place, value } => allocator.store(place, value),
            Step::Call(index) => {
                (0..REGISTERS as Register).for_each(|register| allocator.evict(register));
                allocator.assembler.call(&calls[index]);
            }
        }
    }
    (allocator.assembler.finish(), allocator.slots.len as usize)
}

fn banks_by_use(tape: &Tape) -> Vec<u8> {
    let mut counts = [0usize; POOL as usize + 1];
    counts[SCRATCH as usize] = 1;
    for step in &tape.steps {
        let stored = if let Step::Store { place, .. } = step { Some(*place) } else { None };
        for place in step.operands().iter().map(|&operand| tape.homes[operand]).chain([stored]).flatten() {
            counts[place.bank as usize] += 1;
        }
    }
    let mut banks: Vec<_> = (0..=POOL).filter(|&bank| counts[bank as usize] > 0).collect();
    banks.sort_by_key(|&bank| Reverse(counts[bank as usize]));
    banks
}

impl Allocator {
    fn store(&mut self, place: Place, value: Value) {
        self.pinned = [value; 3];
        let register = self.in_register(value);
        self.assembler.store(place, register);
        // Calls overwrite their areas, but any other place keeps the value and saves a spill.
        if place.bank != SCRATCH {
            self.homes[value].get_or_insert(place);
        }
        self.release_dead();
    }

    fn compute(&mut self, op: Op, operands: [Value; 3], result: Value) {
        self.pinned = operands;
        let [a, b, c] = operands;
        let target = match op {
            Op::MulAdd | Op::MulSub | Op::NegMulAdd => self.fused(op, operands),
            Op::Blend => {
                let (mask, otherwise, then) = (self.in_register(a), self.in_register(c), self.operand(b));
                let target = self.target();
                self.assembler.blend(target, mask, then, otherwise);
                target
            }
            _ => {
                let commutes = matches!(op, Op::Add | Op::Mul | Op::And | Op::Or | Op::Xor);
                let (a, b) = if commutes { self.register_first(a, b) } else { (a, b) };
                let (first, last) = (self.in_register(a), self.operand(b));
                let target = self.target();
                self.assembler.simple(op, target, first, last);
                target
            }
        };
        self.release_dead();
        self.assign(target, result);
    }

    /// The instruction overwrites one operand: one that dies in a register if there is one, or else a fresh copy.
    fn fused(&mut self, op: Op, operands: [Value; 3]) -> Register {
        let cost = |k: &usize| match (self.registers[operands[*k]], self.next_uses[operands[*k]]) {
            (Some(_), NEVER) => (0, Reverse(0)),
            (None, next) => (1, Reverse(next)),
            (Some(_), next) => (2, Reverse(next)),
        };
        let replaced = [2, 0, 1].into_iter().min_by_key(cost).unwrap_or(2);
        let [a, b, term] = operands;
        let (form, (middle, last)) = match (replaced, operands[1 - replaced.min(1)]) {
            (2, _) => (Fused::OntoTerm, self.register_first(a, b)),
            (_, factor) if self.register_first(factor, term).0 == factor => (Fused::TermInMemory, (factor, term)),
            (_, factor) => (Fused::FactorInMemory, (term, factor)),
        };
        let (middle, last, value) = (self.in_register(middle), self.operand(last), operands[replaced]);
        let target = self.registers[value].filter(|_| self.next_uses[value] == NEVER).unwrap_or_else(|| {
            let copy = self.free_register();
            self.assembler.load(copy, self.operand(value));
            copy
        });
        self.assembler.fused(op, form, target, middle, last);
        target
    }

    /// The two values, first the one that is in a register or is better brought there.
    fn register_first(&self, a: Value, b: Value) -> (Value, Value) {
        let rank = |value: Value| (self.registers[value].is_none(), self.next_uses[value]);
        if rank(a) <= rank(b) { (a, b) } else { (b, a) }
    }

    fn operand(&self, value: Value) -> Operand {
        let in_memory = || Operand::Memory(self.homes[value].expect("a live value is somewhere"));
        self.registers[value].map_or_else(in_memory, Operand::Register)
    }

    fn in_register(&mut self, value: Value) -> Register {
        self.registers[value].unwrap_or_else(|| {
            let register = self.free_register();
            self.assembler.load(register, self.operand(value));
            self.assign(register, value);
            register
        })
    }

    fn assign(&mut self, register: Register, value: Value) {
        (self.held[register as usize], self.registers[value]) = (Some(value), Some(register));
    }

    /// A register for the result of an instruction that leaves its operands alone.
    fn target(&mut self) -> Register {
        let mut dying = self.pinned.into_iter().filter(|&operand| self.next_uses[operand] == NEVER);
        dying.find_map(|operand| self.registers[operand]).unwrap_or_else(|| self.free_register())
    }

    fn free_register(&mut self) -> Register {
        // A value that is in memory too gives way for nothing, so it counts as twice as far.
        let distance = |register: &Register| match self.held[*register as usize] {
            None => u64::MAX,
            Some(value) if self.pinned.contains(&value) => 0,
            Some(value) => u64::from(self.next_uses[value] - self.now) << u8::from(self.homes[value].is_some()),
        };
        let register = (0..REGISTERS as Register).rev().max_by_key(distance).unwrap_or(0);
        self.evict(register);
        register
    }

    fn evict(&mut self, register: Register) {
        let Some(value) = self.held[register as usize].take() else { return };
        self.registers[value] = None;
        if self.homes[value].is_none() && self.next_uses[value] != NEVER {
            self.assembler.store(*self.homes[value].insert(self.slots.take()), register);
        }
    }

    fn release_dead(&mut self) {
        for value in self.pinned.into_iter().filter(|&operand| self.next_uses[operand] == NEVER) {
            self.slots.release(self.homes[value].take());
            if let Some(register) = self.registers[value].take() {
                self.held[register as usize] = None;
            }
        }
    }
}
