//! Types, and how they lie in memory.

use crate::index::index_type;

index_type!(TypeId for Definition);

/// Aggregates within each other.
const MAX_DEPTH: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Base {
    Void,
    Integer {
        bits: u32,
        signed: bool,
    },
    Float(u32),
    /// Its definition is an array.
    Vector(TypeId),
    Defined(TypeId),
    /// A type of which nothing is known.
    Opaque,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Type {
    pub(crate) base: Base,
    /// How many stars follow it.
    pub(crate) pointers: u8,
}

impl Type {
    pub(crate) const VOID: Type = Type::of(Base::Void);
    pub(crate) const OPAQUE: Type = Type::of(Base::Opaque);
    pub(crate) const BOOL: Type = Type::unsigned(1);
    pub(crate) const BYTE: Type = Type::unsigned(8);
    pub(crate) const INT: Type = Type::integer(32);
    pub(crate) const LONG: Type = Type::integer(64);
    pub(crate) const FLOAT: Type = Type::of(Base::Float(32));
    pub(crate) const DOUBLE: Type = Type::of(Base::Float(64));
    pub(crate) const POINTER: Type = Type { base: Base::Void, pointers: 1 };

    pub(crate) const fn of(base: Base) -> Type {
        Type { base, pointers: 0 }
    }

    /// The type for code whose integers have no sign of their own.
    pub(crate) const fn integer(bits: u32) -> Type {
        Type::of(Base::Integer { bits, signed: bits > 1 })
    }

    pub(crate) const fn unsigned(bits: u32) -> Type {
        Type::of(Base::Integer { bits, signed: false })
    }

    pub(crate) fn pointer(self) -> Type {
        Type { pointers: self.pointers.saturating_add(1), ..self }
    }

    pub(crate) fn pointee(self) -> Option<Type> {
        Some(Type { pointers: self.pointers.checked_sub(1)?, ..self })
    }

    pub(crate) fn is_pointer(self) -> bool {
        self.pointers > 0
    }

    /// Whether it is an integer of any width, `bool` included.
    pub(crate) fn is_integer(self) -> bool {
        matches!(self, Type { base: Base::Integer { .. }, pointers: 0 })
    }

    pub(crate) fn is_signed(self) -> bool {
        matches!(self, Type { base: Base::Integer { signed: true, .. }, pointers: 0 })
    }

    pub(crate) fn is_float(self) -> bool {
        matches!(self, Type { base: Base::Float(_), pointers: 0 })
    }

    pub(crate) fn is_vector(self) -> bool {
        matches!(self, Type { base: Base::Vector(_), pointers: 0 })
    }

    pub(crate) fn is_scalar(self) -> bool {
        self.is_pointer() || self.is_integer() || self.is_float()
    }

    /// The width of a scalar, with 64 for every pointer, or 0.
    pub(crate) fn bits(self) -> u32 {
        match self.base {
            _ if self.is_pointer() => 64,
            Base::Integer { bits, .. } | Base::Float(bits) => bits,
            _ => 0,
        }
    }

    /// Drops the bits beyond this type's width.
    pub(crate) fn wrap(self, bits: u64) -> u64 {
        bits & u64::MAX >> (64 - self.bits().clamp(1, 64))
    }

    /// Reads the low bits as a signed number of this type's width.
    pub(crate) fn sign_extend(self, bits: u64) -> i64 {
        let spare = 64 - self.bits().clamp(1, 64);
        ((bits << spare) as i64) >> spare
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Shape {
    /// Mentioned, and not defined or not yet.
    Unknown,
    Structure {
        members: Vec<Type>,
        is_packed: bool,
    },
    Array(u64, Type),
    Function {
        result: Type,
        parameters: Vec<Type>,
    },
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Layout {
    pub(crate) size: u64,
    pub(crate) alignment: u64,
    pub(crate) offsets: Vec<u64>,
}

#[derive(Clone, Debug)]
pub(crate) struct Definition {
    /// The `n` of `$Tn`.
    pub(crate) number: u32,
    pub(crate) shape: Shape,
    pub(crate) layout: Option<Layout>,
    /// What Cmajor code says of offsets, and of size and alignment. It is only printed again.
    pub(crate) stated: (Vec<Option<u64>>, Option<(u64, u64)>),
    pub(crate) metadata: Option<u32>,
}

#[derive(Clone, Debug)]
pub(crate) struct Types {
    pub(crate) definitions: Vec<Definition>,
    /// The order in which the text defined them.
    pub(crate) order: Vec<TypeId>,
    pub(crate) pointer_bytes: u64,
    /// Cmajor aligns every aggregate to 8 bytes; C to its most aligned member.
    pub(crate) follows_c: bool,
}

impl Types {
    pub(crate) fn new(follows_c: bool) -> Types {
        Types { definitions: Vec::new(), order: Vec::new(), pointer_bytes: 8, follows_c }
    }

    pub(crate) fn declare(&mut self, number: u32) -> TypeId {
        let (shape, stated) = (Shape::Unknown, Default::default());
        self.definitions.push(Definition { number, shape, layout: None, stated, metadata: None });
        TypeId::new(self.definitions.len() - 1)
    }

    pub(crate) fn define(&mut self, id: TypeId, shape: Shape) {
        self.definitions[id].shape = shape;
        self.order.push(id);
    }

    /// The integer that is as wide as an address.
    pub(crate) fn word(&self) -> Type {
        Type::integer(8 * self.pointer_bytes as u32)
    }

    pub(crate) fn shape(&self, ty: Type) -> &Shape {
        match ty {
            Type { base: Base::Defined(id) | Base::Vector(id), pointers: 0 } => {
                &self.definitions[id].shape
            }
            _ => &Shape::Unknown,
        }
    }

    /// The type of a vector's elements. Any other type is its own.
    pub(crate) fn lane(&self, ty: Type) -> Type {
        match self.shape(ty) {
            &Shape::Array(_, element) if ty.is_vector() => element,
            _ => ty,
        }
    }

    /// The result and parameters of a function type, or of a pointer to one.
    pub(crate) fn signature(&self, ty: Type) -> Option<(Type, &[Type])> {
        match self.shape(ty.pointee().unwrap_or(ty)) {
            Shape::Function { result, parameters } => Some((*result, parameters)),
            _ => None,
        }
    }

    /// The type and offset of a structure's member or an array's element.
    pub(crate) fn member(&self, ty: Type, index: u64) -> Option<(Type, u64)> {
        match (self.shape(ty), ty.base) {
            (Shape::Structure { members, .. }, Base::Defined(id)) => {
                let (index, layout) = (usize::try_from(index).ok()?, &self.definitions[id].layout);
                Some((*members.get(index)?, *layout.as_ref()?.offsets.get(index)?))
            }
            (&Shape::Array(_, element), _) => {
                Some((element, index.wrapping_mul(self.size(element)?)))
            }
            _ => None,
        }
    }

    pub(crate) fn size(&self, ty: Type) -> Option<u64> {
        Some(self.size_and_alignment(ty)?.0)
    }

    fn size_and_alignment(&self, ty: Type) -> Option<(u64, u64)> {
        match ty.base {
            _ if ty.is_pointer() => Some((self.pointer_bytes, self.pointer_bytes)),
            Base::Integer { bits, .. } | Base::Float(bits) => {
                let bytes = u64::from(bits).div_ceil(8).next_power_of_two();
                Some((bytes, bytes.min(16)))
            }
            Base::Vector(id) => {
                let size =
                    self.definitions[id].layout.as_ref()?.size.checked_next_power_of_two()?;
                Some((size, size))
            }
            Base::Defined(id) => {
                self.definitions[id].layout.as_ref().map(|layout| (layout.size, layout.alignment))
            }
            Base::Void | Base::Opaque => None,
        }
    }

    /// Works out an aggregate's layout, and says whether it has one. It has none if it contains
    /// itself or something without a size, nests too deeply, or overflows 64 bits.
    pub(crate) fn lay_out(&mut self, id: TypeId) -> bool {
        self.lay_out_within(id, MAX_DEPTH).is_some()
    }

    fn lay_out_within(&mut self, id: TypeId, depth: usize) -> Option<()> {
        if self.definitions[id].layout.is_some() {
            return Some(());
        }
        let (members, count, is_packed) = match &self.definitions[id].shape {
            Shape::Structure { members, is_packed } => (members.clone(), None, *is_packed),
            &Shape::Array(count, element) => (vec![element], Some(count), false),
            Shape::Unknown | Shape::Function { .. } => return None,
        };
        let least_alignment = if self.follows_c { 1 } else { 8 };
        let mut layout = Layout { alignment: least_alignment, ..Layout::default() };
        for member in members {
            if let Type { base: Base::Defined(inner) | Base::Vector(inner), pointers: 0 } = member {
                self.lay_out_within(inner, depth.checked_sub(1)?)?;
            }
            let (size, alignment) = self.size_and_alignment(member)?;
            let alignment = if is_packed { 1 } else { alignment };
            let offset = layout.size.checked_next_multiple_of(alignment)?;
            layout.offsets.push(offset);
            layout.size = offset.checked_add(size)?;
            layout.alignment = layout.alignment.max(alignment);
        }
        layout.size = match count {
            Some(count) => layout.size.checked_mul(count)?,
            None => layout.size.checked_next_multiple_of(layout.alignment)?,
        };
        self.definitions[id].layout = Some(layout);
        Some(())
    }
}
